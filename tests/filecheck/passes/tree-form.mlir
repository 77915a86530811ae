// RUN: choreo-opt %s -p canonicalize,cse,dce -t pvl | filecheck %s

// A value that is used after a write, or not at all, gets a name, so that it keeps its meaning
// and its obligation.
pvl.method @m(%n: !pvl.int) -> !pvl.int {
  pvl.body {
    %v = pvl.var %n : !pvl.place<!pvl.int>
    %before = pvl.read %v : !pvl.int
    %one = pvl.constant 1
    pvl.write %v, %one
    %unused = pvl.div %one, %n : !pvl.int
    pvl.return(%before)
  }
}
// CHECK:      int v = n;
// CHECK-NEXT: int before = v;
// CHECK-NEXT: v = 1;
// CHECK-NEXT: int unused = 1 / n;
// CHECK-NEXT: return before;

pvl.function @f(%n: !pvl.int, %p: !pvl.bool) -> !pvl.int {
  pvl.definition {
    %always = pvl.div %n, %n : !pvl.int
    %r = pvl.select %p { pvl.yield %always } else { pvl.yield %n } : !pvl.int
    pvl.yield %r
  }
}
// CHECK: (\let int always = n / n; p ? always : n);
