// RUN: choreo-opt %s -p generate-permissions | filecheck %s

// `run` gets each endpoint's fields, as that endpoint's own.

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

// CHECK-LABEL: chor.run {
// CHECK-NEXT: pvl.context {
// CHECK-NEXT: {{.*}} chor.expr %a {
// CHECK-NEXT: %[[FIRST:.*]] = pvl.field_of %a, @C::@x
// CHECK: pvl.perm %[[FIRST]],
// CHECK: chor.expr %b {
// CHECK-NEXT: %[[SECOND:.*]] = pvl.field_of %b, @C::@x
// CHECK: pvl.perm %[[SECOND]],
