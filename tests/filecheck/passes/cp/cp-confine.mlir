// RUN: choreo-opt %s -p cp-confine | filecheck %s

// A confined permission gets its marker, and a confined read demands it.

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor implicit @constructor(%this: !pvl.ref<@C>) {}
}
pvl.method @m(%a: !pvl.ref<@C>) {
  pvl.requires {
    %owned = chor.confined %a {
      %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int>
      %all = pvl.constant 1
      %held = pvl.perm %x, %all
      pvl.yield %held
    } : !pvl.resource
    pvl.yield %owned
  }
  pvl.body {
    %value = chor.confined %a {
      %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int>
      %read = pvl.read %x : !pvl.int
      pvl.yield %read
    } : !pvl.int
    %v = pvl.var %value : !pvl.place<!pvl.int>
  }
}

// CHECK-LABEL: pvl.method @m(
// CHECK-NOT: chor.
// CHECK: %[[HELD:.*]] = pvl.perm
// CHECK-NEXT: {{.*}} pvl.and %[[HELD]] {
// CHECK: pvl.apply @owns_x({{.*}}, %a)
// CHECK: pvl.body {
// CHECK-NOT: chor.
// CHECK: %[[VALUE:.*]] = pvl.apply @read_x({{.*}}, %a)
// CHECK-NEXT: %v = pvl.var %[[VALUE]]
