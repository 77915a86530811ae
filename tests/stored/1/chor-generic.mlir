"builtin.module"() ({
  "pvl.class"() <{sym_name = "C"}> ({
    "pvl.field"() <{sym_name = "x", type = !pvl.int}> : () -> ()
    "pvl.constructor"() <{sym_name = "constructor"}> ({
    ^bb0(%this: !pvl.ref<@C>):
    }) : () -> ()
  }) : () -> ()
  "chor.choreography"() <{sym_name = "P"}> ({
  ^bb0(%N: !pvl.int, %p: !pvl.bool):
    %a = "chor.endpoint"() <{title = "a"}> ({
      %one = "pvl.new"() <{callee = @C::@constructor}> : () -> !pvl.ref<@C>
      "pvl.yield"(%one) : (!pvl.ref<@C>) -> ()
    }) : () -> !pvl.ref<@C>
    %F = "chor.family"(%N) <{title = "F"}> ({
    ^bb0(%i: !pvl.int):
      %member = "pvl.new"() <{callee = @C::@constructor}> : () -> !pvl.ref<@C>
      "pvl.yield"(%member) : (!pvl.ref<@C>) -> ()
    }) : (!pvl.int) -> !pvl.seq<!pvl.ref<@C>>
    "chor.method"() <{sym_name = "set"}> ({
    ^bb0(%k: !pvl.int):
      "pvl.body"() ({
        "chor.at"(%F, %k, %N) ({
        ^bb0(%j: !pvl.int):
          %own = "pvl.index"(%F, %j) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int) -> !pvl.ref<@C>
          %x = "pvl.field_of"(%own) <{field = @C::@x}> : (!pvl.ref<@C>) -> !pvl.place<!pvl.int>
          "pvl.write"(%x, %j) : (!pvl.place<!pvl.int>, !pvl.int) -> ()
        }) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int, !pvl.int) -> ()
      }) : () -> ()
    }) : () -> ()
    "chor.run"() ({
      "pvl.requires"() ({
        %global = "chor.global"() ({
          "pvl.yield"(%p) : (!pvl.bool) -> ()
        }) : () -> !pvl.bool
        "pvl.yield"(%global) : (!pvl.bool) -> ()
      }) : () -> ()
      "pvl.body"() ({
        "chor.call"(%N) <{callee = @P::@set}> : (!pvl.int) -> ()
        "chor.communicate"(%N, %N) ({
        ^bb0(%l: !pvl.int):
          "chor.sender"(%F, %l) ({
            "pvl.yield"(%l) : (!pvl.int) -> ()
          }) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int) -> ()
          "chor.receiver"(%a) ({
            %inbox = "pvl.field_of"(%a) <{field = @C::@x}> : (!pvl.ref<@C>) -> !pvl.place<!pvl.int>
            "pvl.yield"(%inbox) : (!pvl.place<!pvl.int>) -> ()
          }) : (!pvl.ref<@C>) -> ()
          "chor.channel_invariant"() ({
          ^bb0(%msg: !pvl.int, %sender: !pvl.ref<@C>, %receiver: !pvl.ref<@C>):
            "pvl.yield"(%p) : (!pvl.bool) -> ()
          }) : () -> ()
        }) : (!pvl.int, !pvl.int) -> ()
        "chor.if"() ({
          %guard = "chor.expr"(%a) ({
            "pvl.yield"(%p) : (!pvl.bool) -> ()
          }) : (!pvl.ref<@C>) -> !pvl.bool
          "pvl.yield"(%guard) : (!pvl.bool) -> ()
        }, {
          "chor.while"() ({
          ^bb0:
          }, {
            "pvl.yield"(%p) : (!pvl.bool) -> ()
          }, {
          ^bb0:
          }) : () -> ()
        }, {
        ^bb0:
        }) : () -> ()
      }) : () -> ()
    }) : () -> ()
  }) : () -> ()
  "pvl.method"() <{sym_name = "projected"}> ({
  ^bb0(%c: !pvl.ref<@C>, %q: !pvl.bool):
    "pvl.body"() ({
      "chor.confined"(%c) ({
        "pvl.assert"() ({
          %confined = "chor.confined"(%c) ({
            "pvl.yield"(%q) : (!pvl.bool) -> ()
          }) : (!pvl.ref<@C>) -> !pvl.bool
          "pvl.yield"(%confined) : (!pvl.bool) -> ()
        }) : () -> ()
      }) : (!pvl.ref<@C>) -> ()
    }) : () -> ()
  }) : () -> ()
}) : () -> ()

