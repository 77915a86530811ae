// RUN: choreo-opt %s -p 'cp-project{keep_markers=true}' | filecheck %s

// Only `pvl` is left. The receiver must own the field that it writes.

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor implicit @constructor(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%n: !pvl.int) {
  %a = chor.endpoint "a" {
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %new
  } : !pvl.ref<@C>
  %b = chor.endpoint "b" {
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %new
  } : !pvl.ref<@C>
  chor.run {
    pvl.body {
      chor.communicate {
        chor.sender %a { pvl.yield %n }
        chor.receiver %b {
          %x = pvl.field_of %b, @C::@x : !pvl.place<!pvl.int>
          pvl.yield %x
        }
      }
    }
  }
}

// CHECK-NOT: chor.
// CHECK: pvl.method @P_run(%[[N:[^:]*]]: !pvl.int, %[[A:[^:]*]]: {{.*}}, %[[B:[^:]*]]: {{.*}})
// CHECK-NOT: chor.
// CHECK: %msg = pvl.var %[[N]]
// CHECK-NOT: chor.
// CHECK: pvl.apply @owns_x({{.*}}, %[[B]])
// CHECK-NOT: chor.
// CHECK: %[[PLACE:.*]] = pvl.field_of %[[B]], @C::@x
// CHECK-NEXT: %[[GOT:.*]] = pvl.read %msg
// CHECK-NEXT: pvl.write %[[PLACE]], %[[GOT]]
// CHECK-NOT: chor.
