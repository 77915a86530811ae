// RUN: choreo-opt %s | choreo-opt --print-op-generic | choreo-opt | filecheck %s

// Every operation, through the custom form, the generic form and back.
pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.constructor @constructor(%this: !pvl.ref<@C>) {}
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

// CHECK:      builtin.module {
// CHECK-NEXT:   pvl.class @C {
// CHECK-NEXT:     pvl.field @x : !pvl.int
// CHECK-NEXT:     pvl.constructor @constructor(%this: !pvl.ref<@C>) {
// CHECK-NEXT:     }
// CHECK-NEXT:   }
// CHECK-NEXT:   ep.system @P(%N: !pvl.int, %p: !pvl.bool) {
// CHECK-NEXT:     %a = ep.endpoint "a" {
// CHECK-NEXT:       %one = pvl.new @C::@constructor() : !pvl.ref<@C>
// CHECK-NEXT:       pvl.yield %one
// CHECK-NEXT:     } : !pvl.ref<@C>
// CHECK-NEXT:     %F = ep.family "F"[%N] (%i: !pvl.int) {
// CHECK-NEXT:       %member = pvl.new @C::@constructor() : !pvl.ref<@C>
// CHECK-NEXT:       pvl.yield %member
// CHECK-NEXT:     } : !pvl.seq<!pvl.ref<@C>>
// CHECK-NEXT:     %out = ep.channel[%N to %N] (%j: !pvl.int) {
// CHECK-NEXT:       ep.sender %a
// CHECK-NEXT:       ep.receiver %F[%j]
// CHECK-NEXT:       ep.channel_invariant (%msg: !pvl.int, %sender: !pvl.ref<@C>, %receiver: !pvl.ref<@C>) {
// CHECK-NEXT:         pvl.yield %p
// CHECK-NEXT:       }
// CHECK-NEXT:     } : !ep.channel<!pvl.int>
// CHECK-NEXT:     %back = ep.channel[%N to %N] (%k: !pvl.int) {
// CHECK-NEXT:       ep.sender %F[%k]
// CHECK-NEXT:       ep.receiver %a
// CHECK-NEXT:     } : !ep.channel<!pvl.int>
// CHECK-NEXT:     %across = ep.channel[%N to %N] (%l: !pvl.int) {
// CHECK-NEXT:       %square = pvl.mul %l, %l : !pvl.int
// CHECK-NEXT:       ep.sender %F[%l]
// CHECK-NEXT:       ep.receiver %F[%square]
// CHECK-NEXT:     } : !ep.channel<!pvl.int>
// CHECK-NEXT:     ep.in_bounds %F[%N]
// CHECK-NEXT:     ep.program %a {
// CHECK-NEXT:       pvl.body {
// CHECK-NEXT:         ep.scatter %out (%to: !pvl.int) {
// CHECK-NEXT:           pvl.yield %to
// CHECK-NEXT:         }
// CHECK-NEXT:         ep.gather %back (%from: !pvl.int) {
// CHECK-NEXT:           %inbox = pvl.field_of %a, @C::@x : !pvl.place<!pvl.int>
// CHECK-NEXT:           pvl.yield %inbox
// CHECK-NEXT:         }
// CHECK-NEXT:       }
// CHECK-NEXT:     }
// CHECK-NEXT:     ep.program %F (%me: !pvl.int) {
// CHECK-NEXT:       pvl.body {
// CHECK-NEXT:         %source = ep.find_sender %across, %me
// CHECK-NEXT:         ep.send %back[%me] {
// CHECK-NEXT:           pvl.yield %source
// CHECK-NEXT:         }
// CHECK-NEXT:         ep.receive %out[%me] {
// CHECK-NEXT:           %own = pvl.index %F, %me : !pvl.ref<@C>
// CHECK-NEXT:           %x = pvl.field_of %own, @C::@x : !pvl.place<!pvl.int>
// CHECK-NEXT:           pvl.yield %x
// CHECK-NEXT:         }
// CHECK-NEXT:       }
// CHECK-NEXT:     }
// CHECK-NEXT:   }
