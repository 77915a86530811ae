// RUN: choreo-opt %s | choreo-opt --print-op-generic | choreo-opt | filecheck %s

pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @constructor(%this: !pvl.ref<@C>) {
  }
}
chor.choreography @P(%N: !pvl.int, %p: !pvl.bool) {
  %g = chor.family "g"[%N, %N] (%r: !pvl.int, %c: !pvl.int) {
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %new
  } : !pvl.seq<!pvl.seq<!pvl.ref<@C>>>
  chor.run {
    pvl.body {
      %same = chor.let %N : !pvl.int
      chor.for %N (%k: !pvl.int) {
      } if (%l: !pvl.int) {
        %more = pvl.lt %l, %N : !pvl.bool
        pvl.yield %more
      } do (%m: !pvl.int) {
        chor.at %g[%m][%same to %N] (%j: !pvl.int) {
          %row = pvl.index %g, %m : !pvl.seq<!pvl.ref<@C>>
          %cell = pvl.index %row, %j : !pvl.ref<@C>
          %x = pvl.field_of %cell, @C::@x : !pvl.place<!pvl.int>
          pvl.write %x, %m
        } where (%f: !pvl.int) {
          pvl.yield %p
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
// CHECK-NEXT: chor.choreography @P(%N: !pvl.int, %p: !pvl.bool) {
// CHECK-NEXT: %g = chor.family "g"[%N, %N] (%r: !pvl.int, %c: !pvl.int) {
// CHECK-NEXT: %new = pvl.new @C::@constructor() : !pvl.ref<@C>
// CHECK-NEXT: pvl.yield %new
// CHECK-NEXT: } : !pvl.seq<!pvl.seq<!pvl.ref<@C>>>
// CHECK-NEXT: chor.run {
// CHECK-NEXT: pvl.body {
// CHECK-NEXT: %same = chor.let %N : !pvl.int
// CHECK-NEXT: chor.for %N (%k: !pvl.int) {
// CHECK-NEXT: } if (%l: !pvl.int) {
// CHECK-NEXT: %more = pvl.lt %l, %N : !pvl.bool
// CHECK-NEXT: pvl.yield %more
// CHECK-NEXT: } do (%m: !pvl.int) {
// CHECK-NEXT: chor.at %g[%m][%same to %N] (%j: !pvl.int) {
// CHECK-NEXT: %row = pvl.index %g, %m : !pvl.seq<!pvl.ref<@C>>
// CHECK-NEXT: %cell = pvl.index %row, %j : !pvl.ref<@C>
// CHECK-NEXT: %x = pvl.field_of %cell, @C::@x : !pvl.place<!pvl.int>
// CHECK-NEXT: pvl.write %x, %m
// CHECK-NEXT: } where (%f: !pvl.int) {
// CHECK-NEXT: pvl.yield %p
// CHECK-NEXT: }
// CHECK-NEXT: } then (%n: !pvl.int) {
// CHECK-NEXT: %one = pvl.constant 1
// CHECK-NEXT: %next = pvl.add %n, %one : !pvl.int
// CHECK-NEXT: pvl.yield %next
// CHECK-NEXT: }
// CHECK-NEXT: }
// CHECK-NEXT: }
// CHECK-NEXT: }
