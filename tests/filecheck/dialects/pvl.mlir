// RUN: choreo-opt %s | choreo-opt --print-op-generic | choreo-opt | filecheck %s

// Every operation, through the custom form, the generic form and back.
pvl.adt @T {
  pvl.function @make(%n: !pvl.int) -> !pvl.adt<@T> {}
  pvl.axiom {
    %yes = pvl.constant true
    pvl.yield %yes
  }
}
pvl.class @C {
  pvl.field @x : !pvl.int
  pvl.field final @k : !pvl.zfrac
  pvl.lock_invariant (%this: !pvl.ref<@C>) {
    %inv = pvl.apply @C::@state(%this) : !pvl.resource
    pvl.yield %inv
  }
  pvl.predicate @state(%self: !pvl.ref<@C>) {
    pvl.definition {
      %x = pvl.field_of %self, @C::@x : !pvl.place<!pvl.int>
      %some = pvl.wildcard
      %perm = pvl.perm %x, %some
      pvl.yield %perm
    }
  }
  pvl.constructor implicit @constructor(%made: !pvl.ref<@C>) {}
  pvl.run @run(%thread: !pvl.ref<@C>) {}
}
pvl.function @f(%a: !pvl.int, %s: !pvl.seq<!pvl.int>) -> !pvl.bool {
  pvl.decreases {
    pvl.yield %a
  }
  pvl.definition {
    %add = pvl.add %a, %a : !pvl.int
    %sub = pvl.sub %add, %a : !pvl.int
    %mul = pvl.mul %sub, %a : !pvl.int
    %div = pvl.div %mul, %a : !pvl.int
    %mod = pvl.mod %div, %a : !pvl.int
    %neg = pvl.neg %mod : !pvl.int
    %fraction = pvl.fraction %neg, %a : !pvl.rational
    %lt = pvl.lt %fraction, %a : !pvl.bool
    %le = pvl.le %a, %a : !pvl.bool
    %gt = pvl.gt %a, %a : !pvl.bool
    %ge = pvl.ge %a, %a : !pvl.bool
    %eq = pvl.eq %lt, %le : !pvl.bool
    %ne = pvl.ne %eq, %gt : !pvl.bool
    %not = pvl.not %ne
    %list = pvl.collection [%a, %a] : !pvl.seq<!pvl.int>
    %cons = pvl.cons %a, %list : !pvl.seq<!pvl.int>
    %take = pvl.take %cons, %a : !pvl.seq<!pvl.int>
    %drop = pvl.drop %take, %a : !pvl.seq<!pvl.int>
    %update = pvl.update %drop[%a], %a : !pvl.seq<!pvl.int>
    %index = pvl.index %update, %a : !pvl.int
    %size = pvl.size %s
    %range = pvl.range %index, %size : !pvl.set<!pvl.int>
    %member = pvl.member %a, %range : !pvl.bool
    %both = pvl.eq %not, %member : !pvl.bool
    %and = pvl.and %both {
      pvl.yield %ge
    } : !pvl.bool
    %or = pvl.or %and {
      pvl.yield %ge
    } : !pvl.bool
    %implies = pvl.implies %or {
      pvl.yield %ge
    } : !pvl.bool
    %select = pvl.select %implies {
      %all = pvl.forall (%i: !pvl.int) {
        %mark = pvl.trigger %ge : !pvl.bool
        pvl.yield %mark
      } : !pvl.bool
      pvl.yield %all
    } else {
      %any = pvl.exists (%j: !pvl.frac) {
        pvl.yield %ge
      } : !pvl.bool
      pvl.yield %any
    } : !pvl.bool
    %let = pvl.let %select (%named: !pvl.bool) {
      pvl.yield %named
    } : !pvl.bool
    pvl.yield %let
  }
}
pvl.method @m(%c: !pvl.ref<@C>, %p: !pvl.bool) given(%g: !pvl.int) yields(%y: !pvl.place<!pvl.int>) -> !pvl.int {
  pvl.requires {
    %held = pvl.held %c
    pvl.yield %held
  }
  pvl.context {
    %idle = pvl.idle %c
    pvl.yield %idle
  }
  pvl.context_everywhere {
    %committed = pvl.committed %c
    pvl.yield %committed
  }
  pvl.ensures (%result: !pvl.int) {
    %running = pvl.running %c
    %scaled = pvl.scale %result, %running
    pvl.yield %scaled
  }
  pvl.body {
    %start = pvl.label
    %array = pvl.new_array %g : !pvl.array<!pvl.int>
    %xs = pvl.var %array : !pvl.place<!pvl.array<!pvl.int>>
    %cells = pvl.read %xs : !pvl.array<!pvl.int>
    %cell = pvl.cell %cells[%g] : !pvl.place<!pvl.int>
    %length = pvl.length %cells
    pvl.write %cell, %length
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    %call = pvl.call @m(%new, %p, %g, %y) : !pvl.int
    pvl.assert {
      %old = pvl.old %start {
        %folded = pvl.apply @C::@state(%c) : !pvl.resource
        %unfolding = pvl.unfolding %folded {
          pvl.yield %p
        } : !pvl.bool
        pvl.yield %unfolding
      } : !pvl.bool
      pvl.yield %old
    }
    pvl.assume {
      %here = pvl.field_of %c, @C::@x : !pvl.place<!pvl.int>
      %one = pvl.same_place %here, %here
      pvl.yield %one
    }
    pvl.assume {
      %checked = pvl.asserting %p {
        pvl.yield %p
      } : !pvl.bool
      pvl.yield %checked
    }
    pvl.inhale {
      pvl.yield %p
    }
    pvl.exhale {
      pvl.yield %p
    }
    pvl.unfold {
      %opened = pvl.apply @C::@state(%c) : !pvl.resource
      pvl.yield %opened
    }
    pvl.fold {
      %closed = pvl.apply @C::@state(%c) : !pvl.resource
      pvl.yield %closed
    }
    pvl.if %p {
      pvl.commit %c
      pvl.lock %c
      pvl.wait %c
    } else {
      pvl.notify %c
      pvl.unlock %c
    }
    pvl.while {
      pvl.loop_invariant {
        pvl.yield %p
      }
    } if {
      pvl.yield %p
    } do {
      pvl.fork %c
    }
    pvl.par [%g to %g] (%t: !pvl.int) {
      pvl.body {
        pvl.join %c
      }
    }
    pvl.return(%g)
  }
}

// CHECK:      builtin.module {
// CHECK-NEXT:   pvl.adt @T {
// CHECK-NEXT:     pvl.function @make(%n: !pvl.int) -> !pvl.adt<@T> {
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.axiom {
// CHECK-NEXT:       %yes = pvl.constant true
// CHECK-NEXT:       pvl.yield %yes
// CHECK-NEXT:     }
// CHECK-NEXT:   }
// CHECK-NEXT:   pvl.class @C {
// CHECK-NEXT:     pvl.field @x : !pvl.int
// CHECK-NEXT:     pvl.field final @k : !pvl.zfrac
// CHECK-NEXT:     pvl.lock_invariant (%this: !pvl.ref<@C>) {
// CHECK-NEXT:       %inv = pvl.apply @C::@state(%this) : !pvl.resource
// CHECK-NEXT:       pvl.yield %inv
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.predicate @state(%self: !pvl.ref<@C>) {
// CHECK-NEXT:       pvl.definition {
// CHECK-NEXT:         %x = pvl.field_of %self, @C::@x : !pvl.place<!pvl.int>
// CHECK-NEXT:         %some = pvl.wildcard
// CHECK-NEXT:         %perm = pvl.perm %x, %some
// CHECK-NEXT:         pvl.yield %perm
// CHECK-NEXT:       }
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.constructor implicit @constructor(%made: !pvl.ref<@C>) {
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.run @run(%thread: !pvl.ref<@C>) {
// CHECK-NEXT:     }
// CHECK-NEXT:   }
// CHECK-NEXT:   pvl.function @f(%a: !pvl.int, %s: !pvl.seq<!pvl.int>) -> !pvl.bool {
// CHECK-NEXT:     pvl.decreases {
// CHECK-NEXT:       pvl.yield %a
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.definition {
// CHECK-NEXT:       %add = pvl.add %a, %a : !pvl.int
// CHECK-NEXT:       %sub = pvl.sub %add, %a : !pvl.int
// CHECK-NEXT:       %mul = pvl.mul %sub, %a : !pvl.int
// CHECK-NEXT:       %div = pvl.div %mul, %a : !pvl.int
// CHECK-NEXT:       %mod = pvl.mod %div, %a : !pvl.int
// CHECK-NEXT:       %neg = pvl.neg %mod : !pvl.int
// CHECK-NEXT:       %fraction = pvl.fraction %neg, %a : !pvl.rational
// CHECK-NEXT:       %lt = pvl.lt %fraction, %a : !pvl.bool
// CHECK-NEXT:       %le = pvl.le %a, %a : !pvl.bool
// CHECK-NEXT:       %gt = pvl.gt %a, %a : !pvl.bool
// CHECK-NEXT:       %ge = pvl.ge %a, %a : !pvl.bool
// CHECK-NEXT:       %eq = pvl.eq %lt, %le : !pvl.bool
// CHECK-NEXT:       %ne = pvl.ne %eq, %gt : !pvl.bool
// CHECK-NEXT:       %not = pvl.not %ne
// CHECK-NEXT:       %list = pvl.collection [%a, %a] : !pvl.seq<!pvl.int>
// CHECK-NEXT:       %cons = pvl.cons %a, %list : !pvl.seq<!pvl.int>
// CHECK-NEXT:       %take = pvl.take %cons, %a : !pvl.seq<!pvl.int>
// CHECK-NEXT:       %drop = pvl.drop %take, %a : !pvl.seq<!pvl.int>
// CHECK-NEXT:       %update = pvl.update %drop[%a], %a : !pvl.seq<!pvl.int>
// CHECK-NEXT:       %index = pvl.index %update, %a : !pvl.int
// CHECK-NEXT:       %size = pvl.size %s
// CHECK-NEXT:       %range = pvl.range %index, %size : !pvl.set<!pvl.int>
// CHECK-NEXT:       %member = pvl.member %a, %range : !pvl.bool
// CHECK-NEXT:       %both = pvl.eq %not, %member : !pvl.bool
// CHECK-NEXT:       %and = pvl.and %both {
// CHECK-NEXT:         pvl.yield %ge
// CHECK-NEXT:       } : !pvl.bool
// CHECK-NEXT:       %or = pvl.or %and {
// CHECK-NEXT:         pvl.yield %ge
// CHECK-NEXT:       } : !pvl.bool
// CHECK-NEXT:       %implies = pvl.implies %or {
// CHECK-NEXT:         pvl.yield %ge
// CHECK-NEXT:       } : !pvl.bool
// CHECK-NEXT:       %select = pvl.select %implies {
// CHECK-NEXT:         %all = pvl.forall (%i: !pvl.int) {
// CHECK-NEXT:           %mark = pvl.trigger %ge : !pvl.bool
// CHECK-NEXT:           pvl.yield %mark
// CHECK-NEXT:         } : !pvl.bool
// CHECK-NEXT:         pvl.yield %all
// CHECK-NEXT:       } else {
// CHECK-NEXT:         %any = pvl.exists (%j: !pvl.frac) {
// CHECK-NEXT:           pvl.yield %ge
// CHECK-NEXT:         } : !pvl.bool
// CHECK-NEXT:         pvl.yield %any
// CHECK-NEXT:       } : !pvl.bool
// CHECK-NEXT:       %let = pvl.let %select (%named: !pvl.bool) {
// CHECK-NEXT:         pvl.yield %named
// CHECK-NEXT:       } : !pvl.bool
// CHECK-NEXT:       pvl.yield %let
// CHECK-NEXT:     }
// CHECK-NEXT:   }
// CHECK-NEXT:   pvl.method @m(%c: !pvl.ref<@C>, %p: !pvl.bool) given(%g: !pvl.int) yields(%y: !pvl.place<!pvl.int>) -> !pvl.int {
// CHECK-NEXT:     pvl.requires {
// CHECK-NEXT:       %held = pvl.held %c
// CHECK-NEXT:       pvl.yield %held
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.context {
// CHECK-NEXT:       %idle = pvl.idle %c
// CHECK-NEXT:       pvl.yield %idle
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.context_everywhere {
// CHECK-NEXT:       %committed = pvl.committed %c
// CHECK-NEXT:       pvl.yield %committed
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.ensures (%result: !pvl.int) {
// CHECK-NEXT:       %running = pvl.running %c
// CHECK-NEXT:       %scaled = pvl.scale %result, %running
// CHECK-NEXT:       pvl.yield %scaled
// CHECK-NEXT:     }
// CHECK-NEXT:     pvl.body {
// CHECK-NEXT:       %start = pvl.label
// CHECK-NEXT:       %array = pvl.new_array %g : !pvl.array<!pvl.int>
// CHECK-NEXT:       %xs = pvl.var %array : !pvl.place<!pvl.array<!pvl.int>>
// CHECK-NEXT:       %cells = pvl.read %xs : !pvl.array<!pvl.int>
// CHECK-NEXT:       %cell = pvl.cell %cells[%g] : !pvl.place<!pvl.int>
// CHECK-NEXT:       %length = pvl.length %cells
// CHECK-NEXT:       pvl.write %cell, %length
// CHECK-NEXT:       %new = pvl.new @C::@constructor() : !pvl.ref<@C>
// CHECK-NEXT:       %call = pvl.call @m(%new, %p, %g, %y) : !pvl.int
// CHECK-NEXT:       pvl.assert {
// CHECK-NEXT:         %old = pvl.old %start {
// CHECK-NEXT:           %folded = pvl.apply @C::@state(%c) : !pvl.resource
// CHECK-NEXT:           %unfolding = pvl.unfolding %folded {
// CHECK-NEXT:             pvl.yield %p
// CHECK-NEXT:           } : !pvl.bool
// CHECK-NEXT:           pvl.yield %unfolding
// CHECK-NEXT:         } : !pvl.bool
// CHECK-NEXT:         pvl.yield %old
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.assume {
// CHECK-NEXT:         %here = pvl.field_of %c, @C::@x : !pvl.place<!pvl.int>
// CHECK-NEXT:         %one = pvl.same_place %here, %here
// CHECK-NEXT:         pvl.yield %one
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.assume {
// CHECK-NEXT:         %checked = pvl.asserting %p {
// CHECK-NEXT:           pvl.yield %p
// CHECK-NEXT:         } : !pvl.bool
// CHECK-NEXT:         pvl.yield %checked
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.inhale {
// CHECK-NEXT:         pvl.yield %p
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.exhale {
// CHECK-NEXT:         pvl.yield %p
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.unfold {
// CHECK-NEXT:         %opened = pvl.apply @C::@state(%c) : !pvl.resource
// CHECK-NEXT:         pvl.yield %opened
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.fold {
// CHECK-NEXT:         %closed = pvl.apply @C::@state(%c) : !pvl.resource
// CHECK-NEXT:         pvl.yield %closed
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.if %p {
// CHECK-NEXT:         pvl.commit %c
// CHECK-NEXT:         pvl.lock %c
// CHECK-NEXT:         pvl.wait %c
// CHECK-NEXT:       } else {
// CHECK-NEXT:         pvl.notify %c
// CHECK-NEXT:         pvl.unlock %c
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.while {
// CHECK-NEXT:         pvl.loop_invariant {
// CHECK-NEXT:           pvl.yield %p
// CHECK-NEXT:         }
// CHECK-NEXT:       } if {
// CHECK-NEXT:         pvl.yield %p
// CHECK-NEXT:       } do {
// CHECK-NEXT:         pvl.fork %c
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.par [%g to %g] (%t: !pvl.int) {
// CHECK-NEXT:         pvl.body {
// CHECK-NEXT:           pvl.join %c
// CHECK-NEXT:         }
// CHECK-NEXT:       }
// CHECK-NEXT:       pvl.return(%g)
// CHECK-NEXT:     }
// CHECK-NEXT:   }
