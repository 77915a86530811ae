// RUN: choreo-opt %s -p ep-to-pvl | filecheck %s

// A program becomes a method that takes its channels, and the main method starts them all.

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor implicit @constructor(%this: !pvl.ref<@C>) {}
}
ep.system @P(%n: !pvl.int) {
  %a = ep.endpoint "a" {
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %new
  } : !pvl.ref<@C>
  %b = ep.endpoint "b" {
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %new
  } : !pvl.ref<@C>
  %wire = ep.channel { ep.sender %a ep.receiver %b } : !ep.channel<!pvl.int>
  ep.program %a { pvl.body { ep.send %wire { pvl.yield %n } } }
  ep.program %b {
    pvl.body {
      ep.receive %wire {
        %x = pvl.field_of %b, @C::@x : !pvl.place<!pvl.int>
        pvl.yield %x
      }
    }
  }
}

// CHECK: pvl.method @P_a(%[[N:[^:]*]]: !pvl.int, %[[A:[^:]*]]: {{.*}}, %[[B:[^:]*]]: {{.*}}, %[[WIRE:[^:]*]]: !pvl.ref<@Channel>)
// CHECK: pvl.call @Channel::@writeValue(%[[WIRE]], %[[N]], %[[A]], %[[B]])
// CHECK-LABEL: pvl.method @P_b(
// CHECK: %[[GOT:.*]] = pvl.call @Channel::@readValue(
// CHECK-NEXT: pvl.write {{.*}}, %[[GOT]]
// CHECK-LABEL: pvl.method @P(
// CHECK: %wire{{.*}} = pvl.var
// CHECK: pvl.fork
// CHECK: pvl.fork
// CHECK: pvl.join
// CHECK: pvl.join
