// Case 3D-1Z of Schäfer and Turek (1996): a cylinder across a square duct.
SetFactory("OpenCASCADE");
DefineConstant[ scale = 1 ];
Box(1) = {0, 0, 0, 2.5, 0.41, 0.41};
Cylinder(2) = {0.5, 0.2, 0, 0, 0, 0.41, 0.05};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

e = 1e-4;
inlet() = Surface In BoundingBox{-e, -e, -e, e, 1, 1};
outlet() = Surface In BoundingBox{2.5 - e, -e, -e, 3, 1, 1};
body() = Surface In BoundingBox{0.4, 0.1, -e, 0.6, 0.3, 1};
walls() = Surface{:};
walls() -= {inlet(), outlet(), body()};
Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("cylinder") = {body()};
Physical Surface("walls") = {walls()};
Physical Volume("fluid") = {3};

Field[1] = MathEval;
Field[1].F = Sprintf("%g * min(0.11, 0.022 + 0.25 * (sqrt((x - 0.5)^2 + (y - 0.2)^2) - 0.05))", scale);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
