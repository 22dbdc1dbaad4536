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
	{(*Machine).send, 36}, {(*Machine).sendAgain, 2}, {(*Machine).redrive, 2}, {(*Machine).drop, 1},
	{(*Machine).direct, 5}, {(*Machine).changeRules, 8}, {(*Machine).repair, 3}, {(*Machine).backfill, 4},
	{(*Machine).compact, 3}, {(*Machine).backUp, 2}, {(*Machine).lose, 1}, {(*Machine).restore, 2},
	{(*Machine).setModel, 3}, {(*Machine).restart, 2},
}

// NewScript shuffles some rounds of every action. Only one seed in three purges, since a gap stops much else.
func NewScript(seed uint64, rounds int) Script {
	d, script := dice{oracle.Random(seed)}, Script{Seed: seed}
	cards := deck
	if seed%3 == 0 {
		cards = append(slices.Clone(deck), card{(*Machine).purge, 1})
	}
	for _, c := range cards {
		for range c.times * rounds {
			script.steps = append(script.steps, step{act: c.act, seed: d.Uint64()})
		}
	}
	d.Shuffle(len(script.steps), func(i, j int) { script.steps[i], script.steps[j] = script.steps[j], script.steps[i] })
	script.steps = append(script.steps, step{act: (*Machine).finish})
	return script
}

// Shrink leaves out every step that a failure does not need.
func (s Script) Shrink(fails func(Script) bool) Script {
	for before := 0; before != len(s.steps); {
		before = len(s.steps)
		for i := before - 1; i >= 0; i-- {
			shorter := Script{Seed: s.Seed, steps: slices.Delete(slices.Clone(s.steps), i, i+1)}
			if fails(shorter) {
				s = shorter
			}
		}
	}
	return s
}
