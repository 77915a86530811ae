"builtin.module"() ({
  "pvl.adt"() <{sym_name = "T"}> ({
    "pvl.function"() <{sym_name = "make", result_type = !pvl.adt<@T>}> ({
    ^bb0(%n: !pvl.int):
    }) : () -> ()
    "pvl.axiom"() ({
      %yes = "pvl.constant"() <{value = #builtin.int<1>}> : () -> !pvl.bool
      "pvl.yield"(%yes) : (!pvl.bool) -> ()
    }) : () -> ()
  }) : () -> ()
  "pvl.class"() <{sym_name = "C"}> ({
    "pvl.field"() <{sym_name = "x", type = !pvl.int}> : () -> ()
    "pvl.field"() <{final, sym_name = "k", type = !pvl.zfrac}> : () -> ()
    "pvl.lock_invariant"() ({
    ^bb0(%this: !pvl.ref<@C>):
      %inv = "pvl.apply"(%this) <{callee = @C::@state}> : (!pvl.ref<@C>) -> !pvl.resource
      "pvl.yield"(%inv) : (!pvl.resource) -> ()
    }) : () -> ()
    "pvl.predicate"() <{sym_name = "state"}> ({
    ^bb0(%self: !pvl.ref<@C>):
      "pvl.definition"() ({
        %x = "pvl.field_of"(%self) <{field = @C::@x}> : (!pvl.ref<@C>) -> !pvl.place<!pvl.int>
        %some = "pvl.wildcard"() : () -> !pvl.rational
        %perm = "pvl.perm"(%x, %some) : (!pvl.place<!pvl.int>, !pvl.rational) -> !pvl.resource
        "pvl.yield"(%perm) : (!pvl.resource) -> ()
      }) : () -> ()
    }) : () -> ()
    "pvl.constructor"() <{implicit, sym_name = "constructor"}> ({
    ^bb0(%made: !pvl.ref<@C>):
    }) : () -> ()
    "pvl.run"() <{sym_name = "run"}> ({
    ^bb0(%thread: !pvl.ref<@C>):
    }) : () -> ()
  }) : () -> ()
  "pvl.function"() <{sym_name = "f", result_type = !pvl.bool}> ({
  ^bb0(%a: !pvl.int, %s: !pvl.seq<!pvl.int>):
    "pvl.decreases"() ({
      "pvl.yield"(%a) : (!pvl.int) -> ()
    }) : () -> ()
    "pvl.definition"() ({
      %add = "pvl.add"(%a, %a) : (!pvl.int, !pvl.int) -> !pvl.int
      %sub = "pvl.sub"(%add, %a) : (!pvl.int, !pvl.int) -> !pvl.int
      %mul = "pvl.mul"(%sub, %a) : (!pvl.int, !pvl.int) -> !pvl.int
      %div = "pvl.div"(%mul, %a) : (!pvl.int, !pvl.int) -> !pvl.int
      %mod = "pvl.mod"(%div, %a) : (!pvl.int, !pvl.int) -> !pvl.int
      %neg = "pvl.neg"(%mod) : (!pvl.int) -> !pvl.int
      %fraction = "pvl.fraction"(%neg, %a) : (!pvl.int, !pvl.int) -> !pvl.rational
      %lt = "pvl.lt"(%fraction, %a) : (!pvl.rational, !pvl.int) -> !pvl.bool
      %le = "pvl.le"(%a, %a) : (!pvl.int, !pvl.int) -> !pvl.bool
      %gt = "pvl.gt"(%a, %a) : (!pvl.int, !pvl.int) -> !pvl.bool
      %ge = "pvl.ge"(%a, %a) : (!pvl.int, !pvl.int) -> !pvl.bool
      %eq = "pvl.eq"(%lt, %le) : (!pvl.bool, !pvl.bool) -> !pvl.bool
      %ne = "pvl.ne"(%eq, %gt) : (!pvl.bool, !pvl.bool) -> !pvl.bool
      %not = "pvl.not"(%ne) : (!pvl.bool) -> !pvl.bool
      %list = "pvl.collection"(%a, %a) : (!pvl.int, !pvl.int) -> !pvl.seq<!pvl.int>
      %cons = "pvl.cons"(%a, %list) : (!pvl.int, !pvl.seq<!pvl.int>) -> !pvl.seq<!pvl.int>
      %take = "pvl.take"(%cons, %a) : (!pvl.seq<!pvl.int>, !pvl.int) -> !pvl.seq<!pvl.int>
      %drop = "pvl.drop"(%take, %a) : (!pvl.seq<!pvl.int>, !pvl.int) -> !pvl.seq<!pvl.int>
      %update = "pvl.update"(%drop, %a, %a) : (!pvl.seq<!pvl.int>, !pvl.int, !pvl.int) -> !pvl.seq<!pvl.int>
      %index = "pvl.index"(%update, %a) : (!pvl.seq<!pvl.int>, !pvl.int) -> !pvl.int
      %size = "pvl.size"(%s) : (!pvl.seq<!pvl.int>) -> !pvl.int
      %range = "pvl.range"(%index, %size) : (!pvl.int, !pvl.int) -> !pvl.set<!pvl.int>
      %member = "pvl.member"(%a, %range) : (!pvl.int, !pvl.set<!pvl.int>) -> !pvl.bool
      %both = "pvl.eq"(%not, %member) : (!pvl.bool, !pvl.bool) -> !pvl.bool
      %and = "pvl.and"(%both) ({
        "pvl.yield"(%ge) : (!pvl.bool) -> ()
      }) : (!pvl.bool) -> !pvl.bool
      %or = "pvl.or"(%and) ({
        "pvl.yield"(%ge) : (!pvl.bool) -> ()
      }) : (!pvl.bool) -> !pvl.bool
      %implies = "pvl.implies"(%or) ({
        "pvl.yield"(%ge) : (!pvl.bool) -> ()
      }) : (!pvl.bool) -> !pvl.bool
      %select = "pvl.select"(%implies) ({
        %all = "pvl.forall"() ({
        ^bb0(%i: !pvl.int):
          %mark = "pvl.trigger"(%ge) : (!pvl.bool) -> !pvl.bool
          "pvl.yield"(%mark) : (!pvl.bool) -> ()
        }) : () -> !pvl.bool
        "pvl.yield"(%all) : (!pvl.bool) -> ()
      }, {
        %any = "pvl.exists"() ({
        ^bb0(%j: !pvl.frac):
          "pvl.yield"(%ge) : (!pvl.bool) -> ()
        }) : () -> !pvl.bool
        "pvl.yield"(%any) : (!pvl.bool) -> ()
      }) : (!pvl.bool) -> !pvl.bool
      %let = "pvl.let"(%select) ({
      ^bb0(%named: !pvl.bool):
        "pvl.yield"(%named) : (!pvl.bool) -> ()
      }) : (!pvl.bool) -> !pvl.bool
      "pvl.yield"(%let) : (!pvl.bool) -> ()
    }) : () -> ()
  }) : () -> ()
  "pvl.method"() <{sym_name = "m", given_count = #builtin.int<1>, result_type = !pvl.int}> ({
  ^bb0(%c: !pvl.ref<@C>, %p: !pvl.bool, %g: !pvl.int, %y: !pvl.place<!pvl.int>):
    "pvl.requires"() ({
      %held = "pvl.held"(%c) : (!pvl.ref<@C>) -> !pvl.resource
      "pvl.yield"(%held) : (!pvl.resource) -> ()
    }) : () -> ()
    "pvl.context"() ({
      %idle = "pvl.idle"(%c) : (!pvl.ref<@C>) -> !pvl.resource
      "pvl.yield"(%idle) : (!pvl.resource) -> ()
    }) : () -> ()
    "pvl.context_everywhere"() ({
      %committed = "pvl.committed"(%c) : (!pvl.ref<@C>) -> !pvl.bool
      "pvl.yield"(%committed) : (!pvl.bool) -> ()
    }) : () -> ()
    "pvl.ensures"() ({
    ^bb0(%result: !pvl.int):
      %running = "pvl.running"(%c) : (!pvl.ref<@C>) -> !pvl.resource
      %scaled = "pvl.scale"(%result, %running) : (!pvl.int, !pvl.resource) -> !pvl.resource
      "pvl.yield"(%scaled) : (!pvl.resource) -> ()
    }) : () -> ()
    "pvl.body"() ({
      %start = "pvl.label"() : () -> !pvl.label
      %array = "pvl.new_array"(%g) : (!pvl.int) -> !pvl.array<!pvl.int>
      %xs = "pvl.var"(%array) : (!pvl.array<!pvl.int>) -> !pvl.place<!pvl.array<!pvl.int>>
      %cells = "pvl.read"(%xs) : (!pvl.place<!pvl.array<!pvl.int>>) -> !pvl.array<!pvl.int>
      %cell = "pvl.cell"(%cells, %g) : (!pvl.array<!pvl.int>, !pvl.int) -> !pvl.place<!pvl.int>
      %length = "pvl.length"(%cells) : (!pvl.array<!pvl.int>) -> !pvl.int
      "pvl.write"(%cell, %length) : (!pvl.place<!pvl.int>, !pvl.int) -> ()
      %new = "pvl.new"() <{callee = @C::@constructor}> : () -> !pvl.ref<@C>
      %call = "pvl.call"(%new, %p, %g, %y) <{callee = @m}> : (!pvl.ref<@C>, !pvl.bool, !pvl.int, !pvl.place<!pvl.int>) -> !pvl.int
      "pvl.assert"() ({
        %old = "pvl.old"(%start) ({
          %folded = "pvl.apply"(%c) <{callee = @C::@state}> : (!pvl.ref<@C>) -> !pvl.resource
          %unfolding = "pvl.unfolding"(%folded) ({
            "pvl.yield"(%p) : (!pvl.bool) -> ()
          }) : (!pvl.resource) -> !pvl.bool
          "pvl.yield"(%unfolding) : (!pvl.bool) -> ()
        }) : (!pvl.label) -> !pvl.bool
        "pvl.yield"(%old) : (!pvl.bool) -> ()
      }) : () -> ()
      "pvl.assume"() ({
        "pvl.yield"(%p) : (!pvl.bool) -> ()
      }) : () -> ()
      "pvl.inhale"() ({
        "pvl.yield"(%p) : (!pvl.bool) -> ()
      }) : () -> ()
      "pvl.exhale"() ({
        "pvl.yield"(%p) : (!pvl.bool) -> ()
      }) : () -> ()
      "pvl.unfold"() ({
        %opened = "pvl.apply"(%c) <{callee = @C::@state}> : (!pvl.ref<@C>) -> !pvl.resource
        "pvl.yield"(%opened) : (!pvl.resource) -> ()
      }) : () -> ()
      "pvl.fold"() ({
        %closed = "pvl.apply"(%c) <{callee = @C::@state}> : (!pvl.ref<@C>) -> !pvl.resource
        "pvl.yield"(%closed) : (!pvl.resource) -> ()
      }) : () -> ()
      "pvl.if"(%p) ({
        "pvl.commit"(%c) : (!pvl.ref<@C>) -> ()
        "pvl.lock"(%c) : (!pvl.ref<@C>) -> ()
        "pvl.wait"(%c) : (!pvl.ref<@C>) -> ()
      }, {
        "pvl.notify"(%c) : (!pvl.ref<@C>) -> ()
        "pvl.unlock"(%c) : (!pvl.ref<@C>) -> ()
      }) : (!pvl.bool) -> ()
      "pvl.while"() ({
        "pvl.loop_invariant"() ({
          "pvl.yield"(%p) : (!pvl.bool) -> ()
        }) : () -> ()
      }, {
        "pvl.yield"(%p) : (!pvl.bool) -> ()
      }, {
        "pvl.fork"(%c) : (!pvl.ref<@C>) -> ()
      }) : () -> ()
      "pvl.par"(%g, %g) ({
      ^bb0(%t: !pvl.int):
        "pvl.body"() ({
          "pvl.join"(%c) : (!pvl.ref<@C>) -> ()
        }) : () -> ()
      }) : (!pvl.int, !pvl.int) -> ()
      "pvl.return"(%g) : (!pvl.int) -> ()
    }) : () -> ()
  }) : () -> ()
}) : () -> ()

