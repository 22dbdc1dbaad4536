package machine_test

import (
	"flag"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/testkit/machine"
)

const (
	usualSeeds = 220
	// shortSeeds take about 3 s of processor time.
	shortSeeds = 50
)

var (
	firstSeed = flag.Uint64("machine.seed", 1, "the first seed")
	seeds     = flag.Uint64("machine.seeds", 0, "how many seeds to run; 0 is the usual number")
	brief     = flag.Bool("machine.brief", false, "show each failure without its steps")
	failures  = flag.Int("machine.failures", 1, "how many failures to show")
)

func seedCount() uint64 {
	switch {
	case *seeds > 0:
		return *seeds
	case testing.Short():
		return shortSeeds
	}
	return usualSeeds
}

// scriptFor makes one run in five twice as long. Short runs keep the world sparse, and long ones
// pile up stages.
func scriptFor(seed uint64) machine.Script {
	if seed%5 == 4 {
		return machine.NewScript(seed, 2)
	}
	return machine.NewScript(seed, 1)
}

func TestNoOperatorsActionGivesAccessBack(t *testing.T) {
	// Most of the time would go to collecting short-lived garbage.
	usualPercent := debug.SetGCPercent(1000)
	defer debug.SetGCPercent(usualPercent)
	tally := machine.Tally{}
	failed := 0
	for seed := *firstSeed; seed < *firstSeed+seedCount() && failed < *failures; seed++ {
		script := scriptFor(seed)
		m := machine.New(newMemory(), script)
		err := m.Run()
		tally.Add(m.Tally)
		if err != nil {
			failed++
			report(t, script, err)
		}
	}
	if failed == 0 && seedCount() >= usualSeeds {
		kinds := append(machine.Common(), machine.Rare()...)
		assert.Empty(t, tally.Lacks(kinds), "these never happened")
	}
}

// report fails the test, and shows the steps that the failure needs.
func report(t *testing.T, script machine.Script, err error) {
	t.Helper()
	if *brief {
		t.Errorf("seed %d: %v", script.Seed, err)
		return
	}
	fails := func(s machine.Script) bool { return machine.New(newMemory(), s).Run() != nil }
	shrunk := machine.New(newMemory(), script.Shrink(fails))
	err = shrunk.Run()
	t.Errorf("%v\n%s\nRun it again with -machine.seed %d -machine.seeds 1",
		err, shrunk.Story(), script.Seed)
}
