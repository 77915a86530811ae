// RUN: choreo-opt %s -p prepare-proof | filecheck %s

// An inline function is written out, and a path without a result must be unreachable.

pvl.function inline @twice(%k: !pvl.int) -> !pvl.int {
  pvl.definition {
    %sum = pvl.add %k, %k : !pvl.int
    pvl.yield %sum
  }
}
pvl.method @m(%p: !pvl.bool, %n: !pvl.int) -> !pvl.int {
  pvl.body {
    pvl.if %p {
      %double = pvl.apply @twice(%n) : !pvl.int
      pvl.return(%double)
    } else {}
  }
}

// CHECK-NOT: @twice
// CHECK: %[[SUM:.*]] = pvl.add %n, %n
// CHECK-NEXT: pvl.return(%[[SUM]])
// CHECK: pvl.assert {
// CHECK-NEXT: {{.*}} pvl.constant false
