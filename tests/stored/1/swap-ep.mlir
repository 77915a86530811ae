builtin.module {
  pvl.class @Party {
    pvl.field @mine : !pvl.int loc("examples/swap.pvl":4:7)
    pvl.field @theirs : !pvl.int loc("examples/swap.pvl":4:13)
    pvl.constructor @constructor(%this: !pvl.ref<@Party> loc(unknown), %value: !pvl.int loc(unknown)) {
      pvl.ensures {
        %0 = pvl.field_of %this, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":6:16)
        %1 = pvl.constant 1 loc("examples/swap.pvl":6:22)
        %2 = pvl.perm %0, %1 loc("examples/swap.pvl":6:11)
        %3 = pvl.and %2 {
          %4 = pvl.field_of %this, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":6:33)
          %5 = pvl.constant 1 loc("examples/swap.pvl":6:41)
          %6 = pvl.perm %4, %5 loc("examples/swap.pvl":6:28)
          pvl.yield %6 loc("examples/swap.pvl":6:25)
        } : !pvl.resource loc("examples/swap.pvl":6:25)
        %7 = pvl.and %3 {
          %8 = pvl.field_of %this, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":6:47)
          %9 = pvl.read %8 : !pvl.int loc("examples/swap.pvl":6:47)
          %10 = pvl.eq %9, %value : !pvl.bool loc("examples/swap.pvl":6:52)
          pvl.yield %10 loc("examples/swap.pvl":6:44)
        } : !pvl.resource loc("examples/swap.pvl":6:44)
        pvl.yield %7 loc("examples/swap.pvl":6:3)
      } loc("examples/swap.pvl":6:3)
      pvl.body {
        %11 = pvl.field_of %this, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":8:5)
        pvl.write %11, %value loc("examples/swap.pvl":8:5)
      } loc("examples/swap.pvl":7:3)
    } loc("examples/swap.pvl":7:3)
  } loc("examples/swap.pvl":3:7)
  ep.system @Swap(%x: !pvl.int loc(unknown), %y: !pvl.int loc(unknown)) {
    %alice = ep.endpoint "alice" {
      %12 = pvl.new @Party::@constructor(%x) : !pvl.ref<@Party> loc("examples/swap.pvl":13:20)
      pvl.yield %12 loc("examples/swap.pvl":13:12)
    } : !pvl.ref<@Party> loc("examples/swap.pvl":13:12)
    %bob = ep.endpoint "bob" {
      %13 = pvl.new @Party::@constructor(%y) : !pvl.ref<@Party> loc("examples/swap.pvl":14:18)
      pvl.yield %13 loc("examples/swap.pvl":14:12)
    } : !pvl.ref<@Party> loc("examples/swap.pvl":14:12)
    %alice_to_bob = ep.channel {
      ep.sender %alice loc("examples/swap.pvl":23:17)
      ep.receiver %bob loc("examples/swap.pvl":23:31)
      ep.channel_invariant (%msg: !pvl.int loc(unknown), %sender: !pvl.ref<@Party> loc(unknown), %receiver: !pvl.ref<@Party> loc(unknown)) {
        %14 = pvl.eq %msg, %x : !pvl.bool loc("examples/swap.pvl":22:28)
        pvl.yield %14 loc("examples/swap.pvl":22:5)
      } loc("examples/swap.pvl":22:5)
    } : !ep.channel<!pvl.int> loc("examples/swap.pvl":23:5)
    %bob_to_alice = ep.channel {
      ep.sender %bob loc("examples/swap.pvl":25:17)
      ep.receiver %alice loc("examples/swap.pvl":25:29)
      ep.channel_invariant (%msg_1: !pvl.int loc(unknown), %sender_1: !pvl.ref<@Party> loc(unknown), %receiver_1: !pvl.ref<@Party> loc(unknown)) {
        %15 = pvl.eq %msg_1, %y : !pvl.bool loc("examples/swap.pvl":24:28)
        pvl.yield %15 loc("examples/swap.pvl":24:5)
      } loc("examples/swap.pvl":24:5)
    } : !ep.channel<!pvl.int> loc("examples/swap.pvl":25:5)
    ep.program %alice {
      pvl.context {
        %16 = pvl.field_of %alice, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":16:22)
        %17 = pvl.constant 1 loc("examples/swap.pvl":16:28)
        %18 = pvl.perm %16, %17 loc("examples/swap.pvl":16:11)
        %19 = pvl.and %18 {
          %20 = pvl.field_of %alice, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":16:45)
          %21 = pvl.constant 1 loc("examples/swap.pvl":16:53)
          %22 = pvl.perm %20, %21 loc("examples/swap.pvl":16:34)
          pvl.yield %22 loc("examples/swap.pvl":16:3)
        } : !pvl.resource loc("examples/swap.pvl":16:3)
        pvl.yield %19 loc("examples/swap.pvl":16:3)
      } loc("examples/swap.pvl":16:3)
      pvl.requires {
        %23 = pvl.field_of %alice, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":18:18)
        %24 = pvl.read %23 : !pvl.int loc("examples/swap.pvl":18:18)
        %25 = pvl.eq %24, %x : !pvl.bool loc("examples/swap.pvl":18:23)
        pvl.yield %25 loc("examples/swap.pvl":18:3)
      } loc("examples/swap.pvl":18:3)
      pvl.ensures {
        %26 = pvl.field_of %alice, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":19:17)
        %27 = pvl.read %26 : !pvl.int loc("examples/swap.pvl":19:17)
        %28 = pvl.eq %27, %y : !pvl.bool loc("examples/swap.pvl":19:22)
        pvl.yield %28 loc("examples/swap.pvl":19:3)
      } loc("examples/swap.pvl":19:3)
      pvl.body {
        ep.send %alice_to_bob {
          %29 = pvl.field_of %alice, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":23:23)
          %30 = pvl.read %29 : !pvl.int loc("examples/swap.pvl":23:23)
          pvl.yield %30 loc("examples/swap.pvl":23:5)
        } loc("examples/swap.pvl":23:5)
        ep.receive %bob_to_alice {
          %31 = pvl.field_of %alice, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":25:35)
          pvl.yield %31 loc("examples/swap.pvl":25:5)
        } loc("examples/swap.pvl":25:5)
        %32 = pvl.field_of %alice, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":26:11)
        %33 = pvl.field_of %alice, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":26:25)
        %34 = pvl.read %33 : !pvl.int loc("examples/swap.pvl":26:25)
        pvl.write %32, %34 loc("examples/swap.pvl":26:5)
      } loc("examples/swap.pvl":20:3)
    } loc("examples/swap.pvl":20:3)
    ep.program %bob {
      pvl.context {
        %35 = pvl.field_of %bob, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":17:20)
        %36 = pvl.constant 1 loc("examples/swap.pvl":17:26)
        %37 = pvl.perm %35, %36 loc("examples/swap.pvl":17:11)
        %38 = pvl.and %37 {
          %39 = pvl.field_of %bob, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":17:41)
          %40 = pvl.constant 1 loc("examples/swap.pvl":17:49)
          %41 = pvl.perm %39, %40 loc("examples/swap.pvl":17:32)
          pvl.yield %41 loc("examples/swap.pvl":17:3)
        } : !pvl.resource loc("examples/swap.pvl":17:3)
        pvl.yield %38 loc("examples/swap.pvl":17:3)
      } loc("examples/swap.pvl":17:3)
      pvl.requires {
        %42 = pvl.field_of %bob, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":18:35)
        %43 = pvl.read %42 : !pvl.int loc("examples/swap.pvl":18:35)
        %44 = pvl.eq %43, %y : !pvl.bool loc("examples/swap.pvl":18:40)
        pvl.yield %44 loc("examples/swap.pvl":18:3)
      } loc("examples/swap.pvl":18:3)
      pvl.ensures {
        %45 = pvl.field_of %bob, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":19:34)
        %46 = pvl.read %45 : !pvl.int loc("examples/swap.pvl":19:34)
        %47 = pvl.eq %46, %x : !pvl.bool loc("examples/swap.pvl":19:39)
        pvl.yield %47 loc("examples/swap.pvl":19:3)
      } loc("examples/swap.pvl":19:3)
      pvl.body {
        ep.receive %alice_to_bob {
          %48 = pvl.field_of %bob, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":23:35)
          pvl.yield %48 loc("examples/swap.pvl":23:5)
        } loc("examples/swap.pvl":23:5)
        ep.send %bob_to_alice {
          %49 = pvl.field_of %bob, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":25:21)
          %50 = pvl.read %49 : !pvl.int loc("examples/swap.pvl":25:21)
          pvl.yield %50 loc("examples/swap.pvl":25:5)
        } loc("examples/swap.pvl":25:5)
        %51 = pvl.field_of %bob, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":27:9)
        %52 = pvl.field_of %bob, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":27:21)
        %53 = pvl.read %52 : !pvl.int loc("examples/swap.pvl":27:21)
        pvl.write %51, %53 loc("examples/swap.pvl":27:5)
      } loc("examples/swap.pvl":20:3)
    } loc("examples/swap.pvl":20:3)
  } loc("examples/swap.pvl":12:14)
} loc(unknown)

