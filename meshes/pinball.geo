// The fluidic pinball of Deng, Noack, Morzyński and Pastur (2020): three cylinders of diameter 1,
// whose centres are 1.5 apart. gmsh -2 pinball.geo -setnumber scale 0.5 halves the cell size.
DefineConstant[ scale = 1, near = 0.14, wake = 0.4, far = 1.4 ];

Point(1) = {-6, -6, 0}; Point(2) = {20, -6, 0};
Point(3) = {20, 6, 0};  Point(4) = {-6, 6, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4};

xs[] = {-0.75 * Sqrt(3), 0, 0};
ys[] = {0, 0.75, -0.75};
For i In {0:2}
  c = 10 * (i + 1);
  Point(c) = {xs[i], ys[i], 0};
  For k In {1:4}
    Point(c + k) = {xs[i] + Cos(k * Pi / 2) / 2, ys[i] + Sin(k * Pi / 2) / 2, 0};
  EndFor
  For k In {1:4}
    Circle(c + k) = {c + k, c, c + 1 + k % 4};
  EndFor
  Curve Loop(c) = {c + 1:c + 4};
EndFor
Plane Surface(1) = {1, 10, 20, 30};

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("sides") = {1, 3};
Physical Curve("front") = {11:14};
Physical Curve("upper") = {21:24};
Physical Curve("lower") = {31:34};
Physical Surface("fluid") = {1};

// Cells grow with the distance from the cylinders, and from a strip along their wake.
Field[1] = Distance;
Field[1].CurvesList = {11:14, 21:24, 31:34};
Field[2] = Threshold;
Field[2].InField = 1;
Field[2].SizeMin = scale * near; Field[2].DistMin = 0;
Field[2].SizeMax = scale * far;  Field[2].DistMax = 5;
Field[3] = MathEval;
Field[3].F = Sprintf("%g * (%g * (1 + x / 45) + 0.3 * max(abs(y) - 2.5, 0) + 0.3 * max(-1 - x, 0))", scale, wake);
Field[4] = Min;
Field[4].FieldsList = {2, 3};
Background Field = 4;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
