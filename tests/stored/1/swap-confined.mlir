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
  pvl.function @role(%member: !pvl.ref<@Party> loc(unknown)) -> !pvl.int {
  } loc("examples/swap.pvl":13:12)
  pvl.method @Swap(%x: !pvl.int loc(unknown), %y: !pvl.int loc(unknown)) {
    pvl.body {
      %12 = pvl.new @Party::@constructor(%x) : !pvl.ref<@Party> loc("examples/swap.pvl":13:20)
      %alice = pvl.var %12 : !pvl.place<!pvl.ref<@Party>> loc("examples/swap.pvl":13:12)
      pvl.assume {
        %13 = pvl.read %alice : !pvl.ref<@Party> loc("examples/swap.pvl":13:12)
        %14 = pvl.constant null loc("examples/swap.pvl":13:12)
        %15 = pvl.ne %13, %14 : !pvl.bool loc("examples/swap.pvl":13:12)
        %16 = pvl.and %15 {
          %17 = pvl.read %alice : !pvl.ref<@Party> loc("examples/swap.pvl":13:12)
          %18 = pvl.apply @role(%17) : !pvl.int loc("examples/swap.pvl":13:12)
          %19 = pvl.constant 0 loc("examples/swap.pvl":13:12)
          %20 = pvl.eq %18, %19 : !pvl.bool loc("examples/swap.pvl":13:12)
          pvl.yield %20 loc("examples/swap.pvl":13:12)
        } : !pvl.bool loc("examples/swap.pvl":13:12)
        pvl.yield %16 loc("examples/swap.pvl":13:12)
      } loc("examples/swap.pvl":13:12)
      %21 = pvl.new @Party::@constructor(%y) : !pvl.ref<@Party> loc("examples/swap.pvl":14:18)
      %bob = pvl.var %21 : !pvl.place<!pvl.ref<@Party>> loc("examples/swap.pvl":14:12)
      pvl.assume {
        %22 = pvl.read %bob : !pvl.ref<@Party> loc("examples/swap.pvl":14:12)
        %23 = pvl.constant null loc("examples/swap.pvl":14:12)
        %24 = pvl.ne %22, %23 : !pvl.bool loc("examples/swap.pvl":14:12)
        %25 = pvl.and %24 {
          %26 = pvl.read %bob : !pvl.ref<@Party> loc("examples/swap.pvl":14:12)
          %27 = pvl.apply @role(%26) : !pvl.int loc("examples/swap.pvl":14:12)
          %28 = pvl.constant 1 loc("examples/swap.pvl":14:12)
          %29 = pvl.eq %27, %28 : !pvl.bool loc("examples/swap.pvl":14:12)
          pvl.yield %29 loc("examples/swap.pvl":14:12)
        } : !pvl.bool loc("examples/swap.pvl":14:12)
        pvl.yield %25 loc("examples/swap.pvl":14:12)
      } loc("examples/swap.pvl":14:12)
      pvl.exhale {
        %30 = pvl.read %alice : !pvl.ref<@Party> loc("examples/swap.pvl":20:3)
        %31 = pvl.field_of %30, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":16:22)
        %32 = pvl.constant 1 loc("examples/swap.pvl":16:28)
        %33 = pvl.perm %31, %32 loc("examples/swap.pvl":16:11)
        %34 = pvl.and %33 {
          %35 = pvl.read %alice : !pvl.ref<@Party> loc("examples/swap.pvl":20:3)
          %36 = pvl.field_of %35, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":16:45)
          %37 = pvl.constant 1 loc("examples/swap.pvl":16:53)
          %38 = pvl.perm %36, %37 loc("examples/swap.pvl":16:34)
          pvl.yield %38 loc("examples/swap.pvl":16:31)
        } : !pvl.resource loc("examples/swap.pvl":20:3)
        %39 = pvl.and %34 {
          %40 = pvl.read %bob : !pvl.ref<@Party> loc("examples/swap.pvl":20:3)
          %41 = pvl.field_of %40, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":17:20)
          %42 = pvl.constant 1 loc("examples/swap.pvl":17:26)
          %43 = pvl.perm %41, %42 loc("examples/swap.pvl":17:11)
          pvl.yield %43 loc("examples/swap.pvl":20:3)
        } : !pvl.resource loc("examples/swap.pvl":20:3)
        %44 = pvl.and %39 {
          %45 = pvl.read %bob : !pvl.ref<@Party> loc("examples/swap.pvl":20:3)
          %46 = pvl.field_of %45, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":17:41)
          %47 = pvl.constant 1 loc("examples/swap.pvl":17:49)
          %48 = pvl.perm %46, %47 loc("examples/swap.pvl":17:32)
          pvl.yield %48 loc("examples/swap.pvl":17:29)
        } : !pvl.resource loc("examples/swap.pvl":20:3)
        %49 = pvl.and %44 {
          %50 = pvl.read %alice : !pvl.ref<@Party> loc("examples/swap.pvl":20:3)
          %51 = pvl.field_of %50, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":18:18)
          %52 = pvl.read %51 : !pvl.int loc("examples/swap.pvl":18:18)
          %53 = pvl.eq %52, %x : !pvl.bool loc("examples/swap.pvl":18:23)
          pvl.yield %53 loc("examples/swap.pvl":20:3)
        } : !pvl.resource loc("examples/swap.pvl":20:3)
        %54 = pvl.and %49 {
          %55 = pvl.read %bob : !pvl.ref<@Party> loc("examples/swap.pvl":20:3)
          %56 = pvl.field_of %55, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":18:35)
          %57 = pvl.read %56 : !pvl.int loc("examples/swap.pvl":18:35)
          %58 = pvl.eq %57, %y : !pvl.bool loc("examples/swap.pvl":18:40)
          pvl.yield %58 loc("examples/swap.pvl":18:28)
        } : !pvl.resource loc("examples/swap.pvl":20:3)
        pvl.yield %54 loc("examples/swap.pvl":20:3)
      } {pvl.blame = "run-precondition"} loc("examples/swap.pvl":20:3)
    } loc("examples/swap.pvl":20:3)
  } loc("examples/swap.pvl":12:14)
  pvl.method @Swap_run(%x_1: !pvl.int loc(unknown), %y_1: !pvl.int loc(unknown), %alice_1: !pvl.ref<@Party> loc(unknown), %bob_1: !pvl.ref<@Party> loc(unknown)) {
    pvl.requires {
      %59 = pvl.constant null loc("examples/swap.pvl":20:3)
      %60 = pvl.ne %alice_1, %59 : !pvl.bool loc("examples/swap.pvl":20:3)
      %61 = pvl.and %60 {
        %62 = pvl.apply @role(%alice_1) : !pvl.int loc("examples/swap.pvl":20:3)
        %63 = pvl.constant 0 loc("examples/swap.pvl":20:3)
        %64 = pvl.eq %62, %63 : !pvl.bool loc("examples/swap.pvl":20:3)
        pvl.yield %64 loc("examples/swap.pvl":20:3)
      } : !pvl.bool loc("examples/swap.pvl":20:3)
      pvl.yield %61 loc("examples/swap.pvl":20:3)
    } loc("examples/swap.pvl":20:3)
    pvl.requires {
      %65 = pvl.constant null loc("examples/swap.pvl":20:3)
      %66 = pvl.ne %bob_1, %65 : !pvl.bool loc("examples/swap.pvl":20:3)
      %67 = pvl.and %66 {
        %68 = pvl.apply @role(%bob_1) : !pvl.int loc("examples/swap.pvl":20:3)
        %69 = pvl.constant 1 loc("examples/swap.pvl":20:3)
        %70 = pvl.eq %68, %69 : !pvl.bool loc("examples/swap.pvl":20:3)
        pvl.yield %70 loc("examples/swap.pvl":20:3)
      } : !pvl.bool loc("examples/swap.pvl":20:3)
      pvl.yield %67 loc("examples/swap.pvl":20:3)
    } loc("examples/swap.pvl":20:3)
    pvl.context {
      %71 = chor.confined %alice_1 {
        %72 = pvl.field_of %alice_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":16:22)
        %73 = pvl.constant 1 loc("examples/swap.pvl":16:28)
        %74 = pvl.perm %72, %73 loc("examples/swap.pvl":16:11)
        pvl.yield %74 loc("examples/swap.pvl":16:11)
      } : !pvl.resource loc("examples/swap.pvl":16:11)
      %75 = pvl.and %71 {
        %76 = chor.confined %alice_1 {
          %77 = pvl.field_of %alice_1, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":16:45)
          %78 = pvl.constant 1 loc("examples/swap.pvl":16:53)
          %79 = pvl.perm %77, %78 loc("examples/swap.pvl":16:34)
          pvl.yield %79 loc("examples/swap.pvl":16:34)
        } : !pvl.resource loc("examples/swap.pvl":16:34)
        pvl.yield %76 loc("examples/swap.pvl":16:31)
      } : !pvl.resource loc("examples/swap.pvl":16:31)
      pvl.yield %75 loc("examples/swap.pvl":16:3)
    } loc("examples/swap.pvl":16:3)
    pvl.context {
      %80 = chor.confined %bob_1 {
        %81 = pvl.field_of %bob_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":17:20)
        %82 = pvl.constant 1 loc("examples/swap.pvl":17:26)
        %83 = pvl.perm %81, %82 loc("examples/swap.pvl":17:11)
        pvl.yield %83 loc("examples/swap.pvl":17:11)
      } : !pvl.resource loc("examples/swap.pvl":17:11)
      %84 = pvl.and %80 {
        %85 = chor.confined %bob_1 {
          %86 = pvl.field_of %bob_1, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":17:41)
          %87 = pvl.constant 1 loc("examples/swap.pvl":17:49)
          %88 = pvl.perm %86, %87 loc("examples/swap.pvl":17:32)
          pvl.yield %88 loc("examples/swap.pvl":17:32)
        } : !pvl.resource loc("examples/swap.pvl":17:32)
        pvl.yield %85 loc("examples/swap.pvl":17:29)
      } : !pvl.resource loc("examples/swap.pvl":17:29)
      pvl.yield %84 loc("examples/swap.pvl":17:3)
    } loc("examples/swap.pvl":17:3)
    pvl.requires {
      %89 = chor.confined %alice_1 {
        %90 = pvl.field_of %alice_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":18:18)
        %91 = pvl.read %90 : !pvl.int loc("examples/swap.pvl":18:18)
        %92 = pvl.eq %91, %x_1 : !pvl.bool loc("examples/swap.pvl":18:23)
        pvl.yield %92 loc("examples/swap.pvl":18:12)
      } : !pvl.bool loc("examples/swap.pvl":18:12)
      %93 = pvl.and %89 {
        %94 = chor.confined %bob_1 {
          %95 = pvl.field_of %bob_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":18:35)
          %96 = pvl.read %95 : !pvl.int loc("examples/swap.pvl":18:35)
          %97 = pvl.eq %96, %y_1 : !pvl.bool loc("examples/swap.pvl":18:40)
          pvl.yield %97 loc("examples/swap.pvl":18:31)
        } : !pvl.bool loc("examples/swap.pvl":18:31)
        pvl.yield %94 loc("examples/swap.pvl":18:28)
      } : !pvl.bool loc("examples/swap.pvl":18:28)
      pvl.yield %93 loc("examples/swap.pvl":18:3)
    } loc("examples/swap.pvl":18:3)
    pvl.ensures {
      %98 = chor.confined %alice_1 {
        %99 = pvl.field_of %alice_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":19:17)
        %100 = pvl.read %99 : !pvl.int loc("examples/swap.pvl":19:17)
        %101 = pvl.eq %100, %y_1 : !pvl.bool loc("examples/swap.pvl":19:22)
        pvl.yield %101 loc("examples/swap.pvl":19:11)
      } : !pvl.bool loc("examples/swap.pvl":19:11)
      %102 = pvl.and %98 {
        %103 = chor.confined %bob_1 {
          %104 = pvl.field_of %bob_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":19:34)
          %105 = pvl.read %104 : !pvl.int loc("examples/swap.pvl":19:34)
          %106 = pvl.eq %105, %x_1 : !pvl.bool loc("examples/swap.pvl":19:39)
          pvl.yield %106 loc("examples/swap.pvl":19:30)
        } : !pvl.bool loc("examples/swap.pvl":19:30)
        pvl.yield %103 loc("examples/swap.pvl":19:27)
      } : !pvl.bool loc("examples/swap.pvl":19:27)
      pvl.yield %102 loc("examples/swap.pvl":19:3)
    } loc("examples/swap.pvl":19:3)
    pvl.body {
      %107 = chor.confined %alice_1 {
        %108 = pvl.field_of %alice_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":23:23)
        %109 = pvl.read %108 : !pvl.int loc("examples/swap.pvl":23:23)
        pvl.yield %109 loc("examples/swap.pvl":23:5)
      } : !pvl.int loc("examples/swap.pvl":23:5)
      %msg = pvl.var %107 : !pvl.place<!pvl.int> loc("examples/swap.pvl":23:5)
      pvl.exhale {
        %110 = chor.confined %alice_1 {
          %111 = pvl.read %msg : !pvl.int loc("examples/swap.pvl":23:5)
          %112 = pvl.eq %111, %x_1 : !pvl.bool loc("examples/swap.pvl":22:28)
          pvl.yield %112 loc("examples/swap.pvl":23:5)
        } : !pvl.bool loc("examples/swap.pvl":23:5)
        pvl.yield %110 loc("examples/swap.pvl":23:5)
      } {pvl.blame = "channel-invariant"} loc("examples/swap.pvl":23:5)
      pvl.inhale {
        %113 = chor.confined %bob_1 {
          %114 = pvl.read %msg : !pvl.int loc("examples/swap.pvl":23:5)
          %115 = pvl.eq %114, %x_1 : !pvl.bool loc("examples/swap.pvl":22:28)
          pvl.yield %115 loc("examples/swap.pvl":23:5)
        } : !pvl.bool loc("examples/swap.pvl":23:5)
        pvl.yield %113 loc("examples/swap.pvl":23:5)
      } loc("examples/swap.pvl":23:5)
      chor.confined %bob_1 {
        %116 = pvl.field_of %bob_1, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":23:35)
        %117 = pvl.read %msg : !pvl.int loc("examples/swap.pvl":23:31)
        pvl.write %116, %117 loc("examples/swap.pvl":23:31)
      } loc("examples/swap.pvl":23:31)
      %118 = chor.confined %bob_1 {
        %119 = pvl.field_of %bob_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":25:21)
        %120 = pvl.read %119 : !pvl.int loc("examples/swap.pvl":25:21)
        pvl.yield %120 loc("examples/swap.pvl":25:5)
      } : !pvl.int loc("examples/swap.pvl":25:5)
      %msg_1 = pvl.var %118 : !pvl.place<!pvl.int> loc("examples/swap.pvl":25:5)
      pvl.exhale {
        %121 = chor.confined %bob_1 {
          %122 = pvl.read %msg_1 : !pvl.int loc("examples/swap.pvl":25:5)
          %123 = pvl.eq %122, %y_1 : !pvl.bool loc("examples/swap.pvl":24:28)
          pvl.yield %123 loc("examples/swap.pvl":25:5)
        } : !pvl.bool loc("examples/swap.pvl":25:5)
        pvl.yield %121 loc("examples/swap.pvl":25:5)
      } {pvl.blame = "channel-invariant"} loc("examples/swap.pvl":25:5)
      pvl.inhale {
        %124 = chor.confined %alice_1 {
          %125 = pvl.read %msg_1 : !pvl.int loc("examples/swap.pvl":25:5)
          %126 = pvl.eq %125, %y_1 : !pvl.bool loc("examples/swap.pvl":24:28)
          pvl.yield %126 loc("examples/swap.pvl":25:5)
        } : !pvl.bool loc("examples/swap.pvl":25:5)
        pvl.yield %124 loc("examples/swap.pvl":25:5)
      } loc("examples/swap.pvl":25:5)
      chor.confined %alice_1 {
        %127 = pvl.field_of %alice_1, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":25:35)
        %128 = pvl.read %msg_1 : !pvl.int loc("examples/swap.pvl":25:29)
        pvl.write %127, %128 loc("examples/swap.pvl":25:29)
      } loc("examples/swap.pvl":25:29)
      chor.confined %alice_1 {
        %129 = pvl.field_of %alice_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":26:11)
        %130 = pvl.field_of %alice_1, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":26:25)
        %131 = pvl.read %130 : !pvl.int loc("examples/swap.pvl":26:25)
        pvl.write %129, %131 loc("examples/swap.pvl":26:5)
      } loc("examples/swap.pvl":26:5)
      chor.confined %bob_1 {
        %132 = pvl.field_of %bob_1, @Party::@mine : !pvl.place<!pvl.int> loc("examples/swap.pvl":27:9)
        %133 = pvl.field_of %bob_1, @Party::@theirs : !pvl.place<!pvl.int> loc("examples/swap.pvl":27:21)
        %134 = pvl.read %133 : !pvl.int loc("examples/swap.pvl":27:21)
        pvl.write %132, %134 loc("examples/swap.pvl":27:5)
      } loc("examples/swap.pvl":27:5)
    } loc("examples/swap.pvl":20:3)
  } {pvl.origin = "run"} loc("examples/swap.pvl":20:3)
} loc(unknown)

