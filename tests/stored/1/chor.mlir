builtin.module {
  pvl.class @C {
    pvl.field @x : !pvl.int
    pvl.constructor @constructor(%this: !pvl.ref<@C>) {
    }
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
          chor.while {
          } if {
            pvl.yield %p
          } do {
          }
        } else {
        }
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
}

