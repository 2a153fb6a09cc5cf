// A disc of diameter 1 in a wide and long stream, for the onset of shedding.
// gmsh -2 wide-cylinder.geo -setnumber scale 0.5 halves the cell size.
DefineConstant[ scale = 1, near = 0.1, wake = 0.3, far = 8 ];

Point(1) = {-60, -20, 0}; Point(2) = {200, -20, 0};
Point(3) = {200, 20, 0};  Point(4) = {-60, 20, 0};
Point(5) = {0, 0, 0};
Point(6) = {0.5, 0, 0};   Point(7) = {0, 0.5, 0};
Point(8) = {-0.5, 0, 0};  Point(9) = {0, -0.5, 0};

Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Circle(5) = {6, 5, 7}; Circle(6) = {7, 5, 8}; Circle(7) = {8, 5, 9}; Circle(8) = {9, 5, 6};
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("inlet") = {4};
Physical Curve("sides") = {1, 3};
Physical Curve("outlet") = {2};
Physical Curve("cylinder") = {5:8};
Physical Surface("fluid") = {1};

// Cells grow with the distance from the disc, and slowly along its wake.
Field[1] = MathEval;
Field[1].F = Sprintf("%g * min(%g, min(%g + 0.25 * (sqrt(x^2 + y^2) - 0.5), %g + 0.022 * abs(x) + 0.35 * max(0, max(1 - x, abs(y) - 1.3 - 0.05 * x))))", scale, far, near, wake);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
