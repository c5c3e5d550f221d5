// A round cell under glass, whose upper electrode has a hole. Lengths are in micrometres.
// Mesh it with: gmsh -3 lens.geo
radius = 30; hole = 18; gap = 10; glass = 6;

Point(1) = {0, 0, 0};
For ring In {1:2}
  r = (ring == 1) ? hole : radius;
  For k In {0:7}
    Point(10*ring + k) = {r * Cos(Pi*k/4), r * Sin(Pi*k/4), 0};
  EndFor
  For k In {0:7}
    Circle(10*ring + k) = {10*ring + k, 1, 10*ring + (k + 1) % 8};
  EndFor
  Curve Loop(ring) = {10*ring : 10*ring + 7};
EndFor
Plane Surface(1) = {1};
Plane Surface(3) = {2, 1};

// Layers of tetrahedra resolve the gap with few vertices. An extrusion returns its top, then its volume.
centre[] = Extrude{0, 0, gap}{ Surface{1}; Layers{8}; };
rim[] = Extrude{0, 0, gap}{ Surface{3}; Layers{8}; };
window[] = Extrude{0, 0, glass}{ Surface{centre[0]}; Layers{2}; };
cover[] = Extrude{0, 0, glass}{ Surface{rim[0]}; Layers{2}; };
Physical Volume("liquid crystal") = {centre[1], rim[1]};
Physical Volume("glass") = {window[1], cover[1]};
Physical Surface("hole electrode") = {cover[0]};
// The bottom is in two groups: it is an electrode, and it is rubbed.
Physical Surface("common electrode") = {1, 3};
Physical Surface("rubbed") = {1, 3, centre[0], rim[0]};

Mesh.MeshSizeMax = 4;
