package fact_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/core/fact"
)

func TestAFactThatAnyOverlayReplacedIsHidden(t *testing.T) {
	key := fact.Key{Kind: fact.Grant, Object: "agent:a", Relation: "user", Subject: "user:b"}
	revoke := fact.Fact{Key: key, Stamp: fact.Stamp{Time: 2}, Level: fact.Removed}
	bottom := fact.NewIndex()
	bottom.Put(fact.Fact{Key: key, Stamp: fact.Stamp{Time: 1}, Level: fact.Granted}, 1)
	middle := bottom.Overlay()
	middle.Put(revoke, 0)

	assert.Equal(t, []fact.Fact{revoke}, slices.Collect(middle.Overlay().About("agent:a")))
}
