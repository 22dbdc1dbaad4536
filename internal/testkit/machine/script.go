package machine

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// Script is the steps of one run. Each has dice of its own, so that any can be left out.
type Script struct {
	Seed  uint64
	steps []step
}

type step struct {
	act  func(*Machine, dice)
	seed uint64
}

// card is an action, and how often it comes in a round.
type card struct {
	act   func(*Machine, dice)
	times int
}

var deck = []card{
	{(*Machine).send, 39},
	{(*Machine).sendPart, 6},
	{(*Machine).wait, 3},
	{(*Machine).sendAgain, 2},
	{(*Machine).redrive, 2},
	{(*Machine).drop, 1},
	{(*Machine).direct, 5},
	{(*Machine).changeRules, 8},
	{(*Machine).repair, 3},
	{(*Machine).backfill, 4},
	{(*Machine).compact, 3},
	{(*Machine).backUp, 2},
	{(*Machine).lose, 1},
	{(*Machine).restore, 2},
	{(*Machine).setModel, 3},
	{(*Machine).restart, 2},
}

// NewScript shuffles some rounds of every action. Only one seed in three purges the stream, since
// the gap that may follow stops most other actions.
func NewScript(seed uint64, rounds int) Script {
	d := dice{oracle.Random(seed)}
	cards := deck
	if seed%3 == 0 {
		cards = append(slices.Clone(deck), card{(*Machine).purge, 1})
	}
	var steps []step
	for _, c := range cards {
		for range c.times * rounds {
			steps = append(steps, step{act: c.act, seed: d.Uint64()})
		}
	}
	d.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
	steps = append(steps, step{act: (*Machine).finish})
	return Script{Seed: seed, steps: steps}
}

// firstPreset is the preset that a run is installed under.
func (s Script) firstPreset() string { return oracle.Presets[s.Seed%4] }

// Shrink leaves out every step that a failure does not need.
func (s Script) Shrink(fails func(Script) bool) Script {
	for {
		before := len(s.steps)
		for i := before - 1; i >= 0; i-- {
			shorter := Script{Seed: s.Seed, steps: slices.Delete(slices.Clone(s.steps), i, i+1)}
			if fails(shorter) {
				s = shorter
			}
		}
		if len(s.steps) == before {
			return s
		}
	}
}
