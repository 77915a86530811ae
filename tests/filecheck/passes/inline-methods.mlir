// RUN: choreo-opt %s -p chor-inline-methods | filecheck %s

// The body takes the place of the call, with the argument for the parameter.

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor implicit @constructor(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%n: !pvl.int) {
  %a = chor.endpoint "a" {
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %new
  } : !pvl.ref<@C>
  chor.method @set(%k: !pvl.int) {
    pvl.body {
      chor.at %a {
        %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int>
        pvl.write %x, %k
      }
    }
  }
  chor.run { pvl.body { chor.call @P::@set(%n) } }
}

// CHECK-NOT: chor.method
// CHECK: chor.run {
// CHECK-NEXT: pvl.body {
// CHECK-NEXT: chor.at %a {
// CHECK-NEXT: %[[PLACE:.*]] = pvl.field_of %a, @C::@x
// CHECK-NEXT: pvl.write %[[PLACE]], %n
// CHECK-NOT: chor.call
