// RUN: not choreo-opt %s --split-input-file 2>&1 | filecheck %s

// The verifiers of `chor`.

// CHECK: error: chor.choreography: must end in its one chor.run
// CHECK-NEXT: chor.choreography @P() {}
chor.choreography @P() {}

// -----

// CHECK: error: chor.choreography: has no `given` parameters
// CHECK-NEXT: chor.choreography @P() given(%g: !pvl.int) { chor.run { pvl.
chor.choreography @P() given(%g: !pvl.int) { chor.run { pvl.body {} } }

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%c: !pvl.ref<@C>) {
// CHECK: error: chor.endpoint: must yield a pvl.new
// CHECK-NEXT: %a = chor.endpoint "a" { pvl.yield %c } : !pvl.ref<@C>
  %a = chor.endpoint "a" { pvl.yield %c } : !pvl.ref<@C>
  chor.run { pvl.body {} }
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
// CHECK: error: chor.at: a singular endpoint has no index
// CHECK-NEXT: chor.at %a[%n] { %x = pvl.field_of %a, @C::@x : !pvl.place<!
    chor.at %a[%n] { %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int> pvl.write %x, %n }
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
// CHECK: error: chor.at: a family needs an index or a range
// CHECK-NEXT: chor.at %F { %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.
    chor.at %F { %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int> pvl.write %x, %n }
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
// CHECK: error: chor.at: its region must take (int)
// CHECK-NEXT: chor.at %F[%n to %n] { %x = pvl.field_of %a, @C::@x : !pvl.p
    chor.at %F[%n to %n] { %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int> pvl.write %x, %n }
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
// CHECK: error: chor.at: must end in pvl.write or pvl.call
// CHECK-NEXT: chor.at %a {}
    chor.at %a {}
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
    chor.communicate {
// CHECK: error: chor.sender: a family needs one index here
// CHECK-NEXT: chor.sender %F[%n to %n] { pvl.yield %n }
      chor.sender %F[%n to %n] { pvl.yield %n }
    }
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
// CHECK: error: chor.communicate: holds a sender, a receiver and perhaps an invariant
// CHECK-NEXT: chor.communicate { chor.sender %a { pvl.yield %n } }
    chor.communicate { chor.sender %a { pvl.yield %n } }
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
// CHECK: error: chor.communicate: takes a range or nothing
// CHECK-NEXT: chor.communicate[%n] { chor.sender %a { pvl.yield %n } chor.
    chor.communicate[%n] { chor.sender %a { pvl.yield %n } chor.receiver %a { %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int> pvl.yield %x } }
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
// CHECK: error: chor.communicate: expected int, found boolean
// CHECK-NEXT: chor.communicate { chor.sender %a { pvl.yield %p } chor.rece
    chor.communicate { chor.sender %a { pvl.yield %p } chor.receiver %a { %x = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int> pvl.yield %x } }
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
    chor.communicate {
// CHECK: error: chor.receiver: must yield a field or an array cell
// CHECK-NEXT: chor.receiver %a { pvl.yield %n }
      chor.receiver %a { pvl.yield %n }
    }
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
    chor.communicate {
// CHECK: error: chor.channel_invariant: takes the message, the sender and the receiver
// CHECK-NEXT: chor.channel_invariant { pvl.yield %p }
      chor.channel_invariant { pvl.yield %p }
    }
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
// CHECK: error: chor.if: expected boolean, found int
// CHECK-NEXT: chor.if { pvl.yield %n } then {} else {}
    chor.if { pvl.yield %n } then {} else {}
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
// CHECK: error: chor.expr: on a range is a formula
// CHECK-NEXT: %0 = chor.expr %F[%n to %n] (%j: !pvl.int) { pvl.yield %j }
    %0 = chor.expr %F[%n to %n] (%j: !pvl.int) { pvl.yield %j } : !pvl.int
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
// CHECK: error: chor.global: is a formula
// CHECK-NEXT: %0 = chor.global { pvl.yield %n } : !pvl.int
    %0 = chor.global { pvl.yield %n } : !pvl.int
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
// CHECK: error: chor.confined: its body must not yield
// CHECK-NEXT: chor.confined %a { pvl.yield %n }
    chor.confined %a { pvl.yield %n }
  } }
}
