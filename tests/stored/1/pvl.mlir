builtin.module {
  pvl.adt @T {
    pvl.function @make(%n: !pvl.int) -> !pvl.adt<@T> {
    }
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
    pvl.constructor implicit @constructor(%made: !pvl.ref<@C>) {
    }
    pvl.run @run(%thread: !pvl.ref<@C>) {
    }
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
        pvl.yield %p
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
}

