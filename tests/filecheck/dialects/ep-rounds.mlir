// RUN: choreo-opt %s | choreo-opt --print-op-generic | choreo-opt | filecheck %s

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @constructor(%this: !pvl.ref<@C>) {
  }
}
ep.system @P(%N: !pvl.int, %p: !pvl.bool) {
  %g = ep.family "g"[%N, %N] (%r: !pvl.int, %c: !pvl.int) {
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %new
  } : !pvl.seq<!pvl.seq<!pvl.ref<@C>>>
  %mesh = ep.mesh %g to %g : !ep.channel<!pvl.int>
  ep.method @again(%a: !pvl.int, %b: !pvl.int) {
    pvl.body {
      ep.call @P::@again(%a, %b)
    }
  } {ep.sort = "g"}
  ep.program %g (%i: !pvl.int, %j: !pvl.int) {
    pvl.body {
      ep.for %N within [%i to %j] (%k: !pvl.int) {
      } if (%l: !pvl.int) {
        %more = pvl.lt %l, %N : !pvl.bool
        pvl.yield %more
      } do (%m: !pvl.int) {
        ep.send_to %mesh[%i to %N] (%to: !pvl.int) {
          ep.peer %g[%to][%j] {
            pvl.yield %m
          }
        } where (%f: !pvl.int) {
          pvl.yield %p
        }
        ep.receive_from %mesh {
          ep.peer %g[%m][%i] {
            %row = pvl.index %g, %m : !pvl.seq<!pvl.ref<@C>>
            %cell = pvl.index %row, %j : !pvl.ref<@C>
            %x = pvl.field_of %cell, @C::@x : !pvl.place<!pvl.int>
            pvl.yield %x
          }
        }
      } then (%n: !pvl.int) {
        %one = pvl.constant 1
        %next = pvl.add %n, %one : !pvl.int
        pvl.yield %next
      }
    }
  }
}

// CHECK: pvl.class @C {
// CHECK-NEXT: pvl.field @x : !pvl.int
// CHECK-NEXT: pvl.constructor @constructor(%this: !pvl.ref<@C>) {
// CHECK-NEXT: }
// CHECK-NEXT: }
// CHECK-NEXT: ep.system @P(%N: !pvl.int, %p: !pvl.bool) {
// CHECK-NEXT: %g = ep.family "g"[%N, %N] (%r: !pvl.int, %c: !pvl.int) {
// CHECK-NEXT: %new = pvl.new @C::@constructor() : !pvl.ref<@C>
// CHECK-NEXT: pvl.yield %new
// CHECK-NEXT: } : !pvl.seq<!pvl.seq<!pvl.ref<@C>>>
// CHECK-NEXT: %mesh = ep.mesh %g to %g : !ep.channel<!pvl.int>
// CHECK-NEXT: ep.method @again(%a: !pvl.int, %b: !pvl.int) {
// CHECK-NEXT: pvl.body {
// CHECK-NEXT: ep.call @P::@again(%a, %b)
// CHECK-NEXT: }
// CHECK-NEXT: } {ep.sort = "g"}
// CHECK-NEXT: ep.program %g (%i: !pvl.int, %j: !pvl.int) {
// CHECK-NEXT: pvl.body {
// CHECK-NEXT: ep.for %N within [%i to %j] (%k: !pvl.int) {
// CHECK-NEXT: } if (%l: !pvl.int) {
// CHECK-NEXT: %more = pvl.lt %l, %N : !pvl.bool
// CHECK-NEXT: pvl.yield %more
// CHECK-NEXT: } do (%m: !pvl.int) {
// CHECK-NEXT: ep.send_to %mesh[%i to %N] (%to: !pvl.int) {
// CHECK-NEXT: ep.peer %g[%to][%j] {
// CHECK-NEXT: pvl.yield %m
// CHECK-NEXT: }
// CHECK-NEXT: } where (%f: !pvl.int) {
// CHECK-NEXT: pvl.yield %p
// CHECK-NEXT: }
// CHECK-NEXT: ep.receive_from %mesh {
// CHECK-NEXT: ep.peer %g[%m][%i] {
// CHECK-NEXT: %row = pvl.index %g, %m : !pvl.seq<!pvl.ref<@C>>
// CHECK-NEXT: %cell = pvl.index %row, %j : !pvl.ref<@C>
// CHECK-NEXT: %x = pvl.field_of %cell, @C::@x : !pvl.place<!pvl.int>
// CHECK-NEXT: pvl.yield %x
// CHECK-NEXT: }
// CHECK-NEXT: }
// CHECK-NEXT: } then (%n: !pvl.int) {
// CHECK-NEXT: %one = pvl.constant 1
// CHECK-NEXT: %next = pvl.add %n, %one : !pvl.int
// CHECK-NEXT: pvl.yield %next
// CHECK-NEXT: }
// CHECK-NEXT: }
// CHECK-NEXT: }
// CHECK-NEXT: }
