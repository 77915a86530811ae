builtin.module {
  pvl.class @C {
    pvl.field @x : !pvl.int
    pvl.constructor @constructor(%this: !pvl.ref<@C>) {
    }
  }
  ep.system @P(%N: !pvl.int, %p: !pvl.bool) {
    %a = ep.endpoint "a" {
      %one = pvl.new @C::@constructor() : !pvl.ref<@C>
      pvl.yield %one
    } : !pvl.ref<@C>
    %F = ep.family "F"[%N] (%i: !pvl.int) {
      %member = pvl.new @C::@constructor() : !pvl.ref<@C>
      pvl.yield %member
    } : !pvl.seq<!pvl.ref<@C>>
    %out = ep.channel[%N to %N] (%j: !pvl.int) {
      ep.sender %a
      ep.receiver %F[%j]
      ep.channel_invariant (%msg: !pvl.int, %sender: !pvl.ref<@C>, %receiver: !pvl.ref<@C>) {
        pvl.yield %p
      }
    } : !ep.channel<!pvl.int>
    %back = ep.channel[%N to %N] (%k: !pvl.int) {
      ep.sender %F[%k]
      ep.receiver %a
    } : !ep.channel<!pvl.int>
    %across = ep.channel[%N to %N] (%l: !pvl.int) {
      %square = pvl.mul %l, %l : !pvl.int
      ep.sender %F[%l]
      ep.receiver %F[%square]
    } : !ep.channel<!pvl.int>
    ep.in_bounds %F[%N]
    ep.program %a {
      pvl.body {
        ep.scatter %out (%to: !pvl.int) {
          pvl.yield %to
        }
        ep.gather %back (%from: !pvl.int) {
          %inbox = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int>
          pvl.yield %inbox
        }
      }
    }
    ep.program %F (%me: !pvl.int) {
      pvl.body {
        %source = ep.find_sender %across, %me
        ep.send %back[%me] {
          pvl.yield %source
        }
        ep.receive %out[%me] {
          %own = pvl.index %F, %me : !pvl.ref<@C>
          %x = pvl.field_of %own, @C::@x : !pvl.place<!pvl.int>
          pvl.yield %x
        }
      }
    }
  }
}

