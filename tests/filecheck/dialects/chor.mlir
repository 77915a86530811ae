// RUN: choreo-opt %s | choreo-opt --print-op-generic | choreo-opt | filecheck %s

// Every operation, through the custom form, the generic form and back.
pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @constructor(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%N: !pvl.int, %p: !pvl.bool) {
  %a = chor.endpoint "a" {
    %one = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %one
  } : !pvl.ref<@C>
  %F = chor.family "F"[%N] (%i: !pvl.int) {
    %member = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %member
  } : !pvl.seq<!pvl.ref<@C>>
  chor.method @set(%k: !pvl.int) {
    pvl.body {
      chor.at %F[%k to %N] (%j: !pvl.int) {
        %own = pvl.index %F, %j : !pvl.ref<@C>
        %x = pvl.field_of %own, @C::@x : !pvl.place<!pvl.int>
        pvl.write %x, %j
      }
    }
  }
  chor.run {
    pvl.requires {
      %global = chor.global {
        pvl.yield %p
      } : !pvl.bool
      pvl.yield %global
    }
    pvl.body {
      chor.call @P::@set(%N)
      chor.communicate[%N to %N] (%l: !pvl.int) {
        chor.sender %F[%l] {
          pvl.yield %l
        }
        chor.receiver %a {
          %inbox = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int>
          pvl.yield %inbox
        }
        chor.channel_invariant (%msg: !pvl.int, %sender: !pvl.ref<@C>, %receiver: !pvl.ref<@C>) {
          pvl.yield %p
        }
      }
      chor.if {
        %guard = chor.expr %a {
          pvl.yield %p
        } : !pvl.bool
        pvl.yield %guard
      } then {
        chor.while {} if {
          pvl.yield %p
        } do {}
      } else {}
    }
  }
}
pvl.method @projected(%c: !pvl.ref<@C>, %q: !pvl.bool) {
  pvl.body {
    chor.confined %c {
      pvl.assert {
        %confined = chor.confined %c {
          pvl.yield %q
        } : !pvl.bool
        pvl.yield %confined
      }
    }
  }
}

// CHECK:      builtin.module {
// CHECK-NEXT:   pvl.class @C {
// CHECK-NEXT:     pvl.field @x : !pvl.int
// CHECK-NEXT:     pvl.constructor @constructor(%this: !pvl.ref<@C>) {
// CHECK-NEXT:     }
// CHECK-NEXT:   }
// CHECK-NEXT:   chor.choreography @P(%N: !pvl.int, %p: !pvl.bool) {
// CHECK-NEXT:     %a = chor.endpoint "a" {
// CHECK-NEXT:       %one = pvl.new @C::@constructor() : !pvl.ref<@C>
// CHECK-NEXT:       pvl.yield %one
// CHECK-NEXT:     } : !pvl.ref<@C>
// CHECK-NEXT:     %F = chor.family "F"[%N] (%i: !pvl.int) {
// CHECK-NEXT:       %member = pvl.new @C::@constructor() : !pvl.ref<@C>
// CHECK-NEXT:       pvl.yield %member
// CHECK-NEXT:     } : !pvl.seq<!pvl.ref<@C>>
// CHECK-NEXT:     chor.method @set(%k: !pvl.int) {
// CHECK-NEXT:       pvl.body {
// CHECK-NEXT:         chor.at %F[%k to %N] (%j: !pvl.int) {
// CHECK-NEXT:           %own = pvl.index %F, %j : !pvl.ref<@C>
// CHECK-NEXT:           %x = pvl.field_of %own, @C::@x : !pvl.place<!pvl.int>
// CHECK-NEXT:           pvl.write %x, %j
// CHECK-NEXT:         }
// CHECK-NEXT:       }
// CHECK-NEXT:     }
// CHECK-NEXT:     chor.run {
// CHECK-NEXT:       pvl.requires {
// CHECK-NEXT:         %global = chor.global {
// CHECK-NEXT:           pvl.yield %p
// CHECK-NEXT:         } : !pvl.bool
// CHECK-NEXT:         pvl.yield %global
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.body {
// CHECK-NEXT:         chor.call @P::@set(%N)
// CHECK-NEXT:         chor.communicate[%N to %N] (%l: !pvl.int) {
// CHECK-NEXT:           chor.sender %F[%l] {
// CHECK-NEXT:             pvl.yield %l
// CHECK-NEXT:           }
// CHECK-NEXT:           chor.receiver %a {
// CHECK-NEXT:             %inbox = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int>
// CHECK-NEXT:             pvl.yield %inbox
// CHECK-NEXT:           }
// CHECK-NEXT:           chor.channel_invariant (%msg: !pvl.int, %sender: !pvl.ref<@C>, %receiver: !pvl.ref<@C>) {
// CHECK-NEXT:             pvl.yield %p
// CHECK-NEXT:           }
// CHECK-NEXT:         }
// CHECK-NEXT:         chor.if {
// CHECK-NEXT:           %guard = chor.expr %a {
// CHECK-NEXT:             pvl.yield %p
// CHECK-NEXT:           } : !pvl.bool
// CHECK-NEXT:           pvl.yield %guard
// CHECK-NEXT:         } then {
// CHECK-NEXT:           chor.while {
// CHECK-NEXT:           } if {
// CHECK-NEXT:             pvl.yield %p
// CHECK-NEXT:           } do {
// CHECK-NEXT:           }
// CHECK-NEXT:         } else {
// CHECK-NEXT:         }
// CHECK-NEXT:       }
// CHECK-NEXT:     }
// CHECK-NEXT:   }
// CHECK-NEXT:   pvl.method @projected(%c: !pvl.ref<@C>, %q: !pvl.bool) {
// CHECK-NEXT:     pvl.body {
// CHECK-NEXT:       chor.confined %c {
// CHECK-NEXT:         pvl.assert {
// CHECK-NEXT:           %confined = chor.confined %c {
// CHECK-NEXT:             pvl.yield %q
// CHECK-NEXT:           } : !pvl.bool
// CHECK-NEXT:           pvl.yield %confined
// CHECK-NEXT:         }
// CHECK-NEXT:       }
// CHECK-NEXT:     }
// CHECK-NEXT:   }
