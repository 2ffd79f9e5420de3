// An aluminium heat sink with a copper slug in its base, in metres. Remake the mesh with:
//     gmsh -3 -bin heat_sink.geo
SetFactory("OpenCASCADE");
mm = 1e-3;
Box(1) = {0, 0, 0, 40*mm, 30*mm, 6*mm};
For fin In {0:3}
    Box(2 + fin) = {fin*12*mm, 0, 6*mm, 4*mm, 30*mm, 20*mm};
EndFor
BooleanUnion(10) = {Volume{1}; Delete;}{Volume{2:5}; Delete;};
Cylinder(11) = {14*mm, 15*mm, 0, 0, 0, 4*mm, 8*mm};
BooleanDifference(12) = {Volume{10}; Delete;}{Volume{11};};
BooleanFragments{Volume{11, 12}; Delete;}{}

Physical Volume("copper") = {11};
Physical Volume("aluminium") = {12};
chip() = Surface In BoundingBox{5*mm, 6*mm, -mm, 23*mm, 24*mm, mm};
Physical Surface("chip") = {chip()};
Physical Surface("board") = Surface In BoundingBox{-mm, -mm, -mm, 41*mm, 31*mm, mm};
Physical Surface("board") -= {chip()};
Mesh.MeshSizeMax = 3*mm;
Mesh.MeshSizeFromCurvature = 24;
