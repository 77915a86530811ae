// RUN: not choreo-opt %s --split-input-file 2>&1 | filecheck %s

// Hand-written IR gets the checks that PVL gets, and some that PVL cannot fail.

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = chor.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = chor.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  chor.run { pvl.body {
    chor.if { %0 = chor.expr %a { pvl.yield %p } : !pvl.bool pvl.yield %0 } then {
// CHECK: error: `F` cannot act here
// CHECK-NEXT: chor.at %F[%n] { %x = pvl.field_of %a, @C::@x : !pvl.place<!
      chor.at %F[%n] { %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int> pvl.write %x, %n }
    } else {}
  } }
}

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = chor.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = chor.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  chor.run { pvl.body {
    %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int>
// CHECK: error: the index of an endpoint must be pure
// CHECK-NEXT: %k = pvl.read %x : !pvl.int
    %k = pvl.read %x : !pvl.int
    chor.at %F[%k] { pvl.write %x, %n }
  } }
}

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = chor.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = chor.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  chor.run { pvl.body {
// CHECK: error: the statement pvl.var is not allowed in a choreography
// CHECK-NEXT: %v = pvl.var : !pvl.place<!pvl.int>
    %v = pvl.var : !pvl.place<!pvl.int>
  } }
}

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = chor.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = chor.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  chor.run { pvl.body {
    pvl.assert {
      %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int> %k = pvl.read %x : !pvl.int
// CHECK: error: cannot infer which endpoint evaluates this
// CHECK-NEXT: %0 = pvl.eq %k, %n : !pvl.bool
      %0 = pvl.eq %k, %n : !pvl.bool
      pvl.yield %0
    }
  } }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: @nothing is nothing that pvl.call can invoke
// CHECK-NEXT: pvl.call @nothing()
    pvl.call @nothing()
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.call does not fit the signature of @m
// CHECK-NEXT: pvl.call @m(%n)
    pvl.call @m(%n)
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.add uses a value that is not defined before it
// CHECK-NEXT: %0 = "pvl.add"(%0, %n) : (!pvl.int, !pvl.int) -> !pvl.int
    %0 = "pvl.add"(%0, %n) : (!pvl.int, !pvl.int) -> !pvl.int
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.requires cannot stand here in pvl.body
// CHECK-NEXT: pvl.requires { pvl.yield %p }
    pvl.requires { pvl.yield %p }
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: chor.if can only stand inside chor.choreography
// CHECK-NEXT: chor.if { pvl.yield %p } then {} else {}
    chor.if { pvl.yield %p } then {} else {}
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: there is no pvl.class @Nothing
// CHECK-NEXT: %v = pvl.var : !pvl.place<!pvl.ref<@Nothing>>
    %v = pvl.var : !pvl.place<!pvl.ref<@Nothing>>
  }
}
