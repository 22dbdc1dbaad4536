package machine_test

import (
	"flag"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/testkit/machine"
)

const usualSeeds = 220

var (
	firstSeed = flag.Uint64("machine.seed", 1, "the first seed")
	seeds     = flag.Uint64("machine.seeds", usualSeeds, "how many seeds to run")
	brief     = flag.Bool("machine.brief", false, "show each failure without its steps")
	failures  = flag.Int("machine.failures", 1, "how many failures to show")
)

func TestNoOperatorsActionGivesAccessBack(t *testing.T) {
	// Most of the time would go to collecting short-lived garbage.
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	tally, failed := machine.Tally{}, 0
	for seed := *firstSeed; seed < *firstSeed+*seeds && failed < *failures; seed++ {
		// Short runs keep the world sparse, and long ones pile up stages.
		script := machine.NewScript(seed, 1+int(seed%5/4))
		m := machine.New(newMemory(), script)
		err := m.Run()
		tally.Add(m.Tally)
		if err == nil {
			continue
		}
		failed++
		if *brief {
			t.Errorf("seed %d: %v", seed, err)
			continue
		}
		fails := func(s machine.Script) bool { return machine.New(newMemory(), s).Run() != nil }
		short := machine.New(newMemory(), script.Shrink(fails))
		t.Errorf("%v\n%s\nRun it again with -machine.seed %d -machine.seeds 1", short.Run(), short.Story(), seed)
	}
	if failed == 0 && *seeds >= usualSeeds {
		assert.Empty(t, tally.Lacks(append(machine.Common(), machine.Rare()...)), "these never happened")
	}
}
