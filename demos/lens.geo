// A round cell under glass, whose upper electrode has a hole. Lengths are in micrometres.
// Mesh it with: gmsh -3 lens.geo
SetFactory("OpenCASCADE");
radius = 30; hole = 18; gap = 10; glass = 6; slack = 1e-3;

Cylinder(1) = {0, 0, 0, 0, 0, gap, radius};
Cylinder(2) = {0, 0, gap, 0, 0, glass, radius};
Disk(100) = {0, 0, gap + glass, hole};
BooleanFragments{ Volume{1, 2}; Surface{100}; Delete; }{}

far = radius + slack;
top() = Surface In BoundingBox{-far, -far, gap + glass - slack, far, far, gap + glass + slack};
top() -= Surface In BoundingBox{-hole - slack, -hole - slack, gap + glass - slack, hole + slack, hole + slack, gap + glass + slack};
bottom() = Surface In BoundingBox{-far, -far, -slack, far, far, slack};

Physical Volume("liquid crystal") = {1};
Physical Volume("glass") = {2};
Physical Surface("hole electrode") = {top()};
// The bottom is in two groups: it is an electrode, and it is rubbed.
Physical Surface("common electrode") = {bottom()};
Physical Surface("rubbed") = {bottom(), Surface In BoundingBox{-far, -far, gap - slack, far, far, gap + slack}};

Mesh.MeshSizeMax = 2.6;
