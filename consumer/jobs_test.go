package consumer

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

func TestARedeliveredPartDoesNotWaitForALaterOne(t *testing.T) {
	list := fact.ListName{Object: "team:t", Count: 3, OfRoles: true}
	var done []uint64
	part := func(sequence uint64, number int) *delivery {
		item := &intake.Item{
			Message: broker.Message{Sequence: sequence},
			Facts:   []fact.Fact{list.Part(fact.Stamp{}, number, nil)},
		}
		return &delivery{Item: item, work: newWork(func() { done = append(done, sequence) })}
	}
	later, earlier := part(9, 3), part(4, 1)

	(&admission{batch: []*delivery{later, earlier}}).groupFacts()
	earlier.work.finish(nil)

	assert.Equal(t, []uint64{4}, done)
}
