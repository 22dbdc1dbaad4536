package integration

import (
	"flag"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/machine"
)

const usualMachineSeeds = 6

var (
	firstMachineSeed = flag.Uint64("machine.seed", 1, "the first seed of the state machine")
	machineSeeds     = flag.Uint64("machine.seeds", usualMachineSeeds,
		"how many seeds to run it with")
)

func TestNoOperatorsActionGivesAccessBack(t *testing.T) {
	t.Parallel()
	var (
		mu    sync.Mutex
		tally = machine.Tally{}
		ran   int
	)
	for seed := *firstMachineSeed; seed < *firstMachineSeed+*machineSeeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			m := machine.New(newInstallation(t), machine.NewScript(seed, 1))
			defer func() {
				if t.Failed() {
					const advice = "%s\nRun it again with -machine.seed %d -machine.seeds 1"
					t.Logf(advice, m.Story(), seed)
				}
			}()

			require.NoError(t, m.Run())

			mu.Lock()
			defer mu.Unlock()
			tally.Add(m.Tally)
			ran++
		})
	}
	t.Cleanup(func() {
		if ran >= usualMachineSeeds && !t.Failed() {
			assert.Empty(t, tally.Lacks(machine.Common()), "these never happened")
		}
	})
}
