// RUN: choreo-opt %s -p cp-rules | filecheck %s

// The choreography becomes two methods, and who does what stays visible as `chor.confined`.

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

// CHECK-LABEL: pvl.method @P(
// CHECK: pvl.method @P_run(%[[N:[^:]*]]: !pvl.int, %[[A:[^:]*]]: {{.*}}, %[[B:[^:]*]]: {{.*}})
// CHECK: %[[SENT:.*]] = chor.confined %[[A]] {
// CHECK-NEXT: pvl.yield %[[N]]
// CHECK: %msg = pvl.var %[[SENT]]
// CHECK-NEXT: chor.confined %[[B]] {
// CHECK-NEXT: %[[PLACE:.*]] = pvl.field_of %[[B]], @C::@x
// CHECK-NEXT: %[[GOT:.*]] = pvl.read %msg
// CHECK-NEXT: pvl.write %[[PLACE]], %[[GOT]]
