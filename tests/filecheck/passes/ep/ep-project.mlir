// RUN: choreo-opt %s -p ep-project | filecheck %s

// A `communicate` becomes a channel, with a send in one program and a receive in the other.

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

// CHECK-LABEL: ep.system @P(
// CHECK: %a_to_b = ep.channel {
// CHECK-NEXT: ep.sender %a
// CHECK-NEXT: ep.receiver %b
// CHECK-NEXT: } : !ep.channel<!pvl.int>
// CHECK-NEXT: ep.program %a {
// CHECK-NEXT: pvl.body {
// CHECK-NEXT: ep.send %a_to_b {
// CHECK-NEXT: pvl.yield %n
// CHECK: ep.program %b {
// CHECK-NEXT: pvl.body {
// CHECK-NEXT: ep.receive %a_to_b {
