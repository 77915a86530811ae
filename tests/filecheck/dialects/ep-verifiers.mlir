// RUN: not choreo-opt %s --split-input-file 2>&1 | filecheck %s

// The verifiers of `ep`.

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
// CHECK: error: ep.system: needs one program for each endpoint and family
// CHECK-NEXT: ep.system @P(%n: !pvl.int) {
ep.system @P(%n: !pvl.int) {
  %a = ep.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = ep.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
}

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
ep.system @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = ep.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = ep.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  %c = ep.channel { ep.sender %a ep.receiver %a } : !ep.channel<!pvl.int>
  ep.program %a { pvl.body {
// CHECK: error: ep.send: takes a key exactly if its channel has a range
// CHECK-NEXT: ep.send %c[%n] { pvl.yield %n }
    ep.send %c[%n] { pvl.yield %n }
  } }
  ep.program %F (%k: !pvl.int) { pvl.body {} }
}

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
ep.system @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = ep.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = ep.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  %c = ep.channel { ep.sender %a ep.receiver %a } : !ep.channel<!pvl.int>
  ep.program %a { pvl.body {
// CHECK: error: ep.send: expected int, found boolean
// CHECK-NEXT: ep.send %c { pvl.yield %p }
    ep.send %c { pvl.yield %p }
  } }
  ep.program %F (%k: !pvl.int) { pvl.body {} }
}

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
ep.system @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = ep.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = ep.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  %c = ep.channel { ep.sender %a ep.receiver %a } : !ep.channel<!pvl.int>
  ep.program %a { pvl.body {
// CHECK: error: ep.receive: must yield a field or an array cell
// CHECK-NEXT: ep.receive %c { pvl.yield %n }
    ep.receive %c { pvl.yield %n }
  } }
  ep.program %F (%k: !pvl.int) { pvl.body {} }
}

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
ep.system @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = ep.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = ep.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  %c = ep.channel { ep.sender %a ep.receiver %a } : !ep.channel<!pvl.int>
  ep.program %a { pvl.body {
// CHECK: error: ep.scatter: cannot use a channel of shape single
// CHECK-NEXT: ep.scatter %c (%j: !pvl.int) { pvl.yield %j }
    ep.scatter %c (%j: !pvl.int) { pvl.yield %j }
  } }
  ep.program %F (%k: !pvl.int) { pvl.body {} }
}

// -----

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @new(%this: !pvl.ref<@C>) {}
}
ep.system @P(%n: !pvl.int, %p: !pvl.bool) {
  %a = ep.endpoint "a" { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.ref<@C>
  %F = ep.family "F"[%n] (%i: !pvl.int) { %o = pvl.new @C::@new() : !pvl.ref<@C> pvl.yield %o } : !pvl.seq<!pvl.ref<@C>>
  %c = ep.channel { ep.sender %a ep.receiver %a } : !ep.channel<!pvl.int>
  ep.program %a { pvl.body {
// CHECK: error: ep.find_sender: cannot use a channel of shape single
// CHECK-NEXT: %0 = ep.find_sender %c, %n
    %0 = ep.find_sender %c, %n
  } }
  ep.program %F (%k: !pvl.int) { pvl.body {} }
}
