// The channel and disc of Schäfer and Turek (1996).
// gmsh -2 cylinder.geo -setnumber scale 0.5 halves the cell size.
DefineConstant[ scale = 1 ];
far = 0.045 * scale; wake = 0.024 * scale; near = 0.006 * scale;

Point(1) = {0, 0, 0, 0.035 * scale};      Point(2) = {2.2, 0, 0, far};
Point(3) = {2.2, 0.41, 0, far};           Point(4) = {0, 0.41, 0, 0.035 * scale};
Point(5) = {0.2, 0.2, 0};
Point(6) = {0.25, 0.2, 0, near};          Point(7) = {0.2, 0.25, 0, near};
Point(8) = {0.15, 0.2, 0, near};          Point(9) = {0.2, 0.15, 0, near};
Point(10) = {0.4, 0, 0, wake};            Point(11) = {0.4, 0.41, 0, wake};

Line(1) = {1, 10}; Line(2) = {10, 2}; Line(3) = {2, 3};
Line(4) = {3, 11}; Line(5) = {11, 4}; Line(6) = {4, 1};
Circle(7) = {6, 5, 7}; Circle(8) = {7, 5, 8}; Circle(9) = {8, 5, 9}; Circle(10) = {9, 5, 6};
Curve Loop(1) = {1:6};
Curve Loop(2) = {7:10};
Plane Surface(1) = {1, 2};

Physical Curve("inlet") = {6};
Physical Curve("outlet") = {3};
Physical Curve("walls") = {1, 2, 4, 5};
Physical Curve("cylinder") = {7:10};
Physical Surface("fluid") = {1};
Mesh.ElementOrder = 2;
