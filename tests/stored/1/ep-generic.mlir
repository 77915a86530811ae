"builtin.module"() ({
  "pvl.class"() <{sym_name = "C"}> ({
    "pvl.field"() <{sym_name = "x", type = !pvl.int}> : () -> ()
    "pvl.constructor"() <{sym_name = "constructor"}> ({
    ^bb0(%this: !pvl.ref<@C>):
    }) : () -> ()
  }) : () -> ()
  "ep.system"() <{sym_name = "P"}> ({
  ^bb0(%N: !pvl.int, %p: !pvl.bool):
    %a = "ep.endpoint"() <{title = "a"}> ({
      %one = "pvl.new"() <{callee = @C::@constructor}> : () -> !pvl.ref<@C>
      "pvl.yield"(%one) : (!pvl.ref<@C>) -> ()
    }) : () -> !pvl.ref<@C>
    %F = "ep.family"(%N) <{title = "F"}> ({
    ^bb0(%i: !pvl.int):
      %member = "pvl.new"() <{callee = @C::@constructor}> : () -> !pvl.ref<@C>
      "pvl.yield"(%member) : (!pvl.ref<@C>) -> ()
    }) : (!pvl.int) -> !pvl.seq<!pvl.ref<@C>>
    %out = "ep.channel"(%N, %N) ({
    ^bb0(%j: !pvl.int):
      "ep.sender"(%a) : (!pvl.ref<@C>) -> ()
      "ep.receiver"(%F, %j) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int) -> ()
      "ep.channel_invariant"() ({
      ^bb0(%msg: !pvl.int, %sender: !pvl.ref<@C>, %receiver: !pvl.ref<@C>):
        "pvl.yield"(%p) : (!pvl.bool) -> ()
      }) : () -> ()
    }) : (!pvl.int, !pvl.int) -> !ep.channel<!pvl.int>
    %back = "ep.channel"(%N, %N) ({
    ^bb0(%k: !pvl.int):
      "ep.sender"(%F, %k) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int) -> ()
      "ep.receiver"(%a) : (!pvl.ref<@C>) -> ()
    }) : (!pvl.int, !pvl.int) -> !ep.channel<!pvl.int>
    %across = "ep.channel"(%N, %N) ({
    ^bb0(%l: !pvl.int):
      %square = "pvl.mul"(%l, %l) : (!pvl.int, !pvl.int) -> !pvl.int
      "ep.sender"(%F, %l) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int) -> ()
      "ep.receiver"(%F, %square) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int) -> ()
    }) : (!pvl.int, !pvl.int) -> !ep.channel<!pvl.int>
    "ep.in_bounds"(%F, %N) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int) -> ()
    "ep.program"(%a) ({
      "pvl.body"() ({
        "ep.scatter"(%out) ({
        ^bb0(%to: !pvl.int):
          "pvl.yield"(%to) : (!pvl.int) -> ()
        }) : (!ep.channel<!pvl.int>) -> ()
        "ep.gather"(%back) ({
        ^bb0(%from: !pvl.int):
          %inbox = "pvl.field_of"(%a) <{field = @C::@x}> : (!pvl.ref<@C>) -> !pvl.place<!pvl.int>
          "pvl.yield"(%inbox) : (!pvl.place<!pvl.int>) -> ()
        }) : (!ep.channel<!pvl.int>) -> ()
      }) : () -> ()
    }) : (!pvl.ref<@C>) -> ()
    "ep.program"(%F) ({
    ^bb0(%me: !pvl.int):
      "pvl.body"() ({
        %source = "ep.find_sender"(%across, %me) : (!ep.channel<!pvl.int>, !pvl.int) -> !pvl.int
        "ep.send"(%back, %me) ({
          "pvl.yield"(%source) : (!pvl.int) -> ()
        }) : (!ep.channel<!pvl.int>, !pvl.int) -> ()
        "ep.receive"(%out, %me) ({
          %own = "pvl.index"(%F, %me) : (!pvl.seq<!pvl.ref<@C>>, !pvl.int) -> !pvl.ref<@C>
          %x = "pvl.field_of"(%own) <{field = @C::@x}> : (!pvl.ref<@C>) -> !pvl.place<!pvl.int>
          "pvl.yield"(%x) : (!pvl.place<!pvl.int>) -> ()
        }) : (!ep.channel<!pvl.int>, !pvl.int) -> ()
      }) : () -> ()
    }) : (!pvl.seq<!pvl.ref<@C>>) -> ()
  }) : () -> ()
}) : () -> ()

