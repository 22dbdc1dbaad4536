package compact

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

func TestOnlyAGrantThatADeletionEndedIsDeadWeight(t *testing.T) {
	on := func(object string) tuple.Key {
		return tuple.Key{User: "user:anne", Relation: "user", Object: object}
	}
	v := scene.After(t,
		scene.Grant(on("agent:kept"), events.ActionGrant),
		scene.Grant(on("agent:revoked"), events.ActionRevoke),
		scene.Grant(on("agent:deleted"), events.ActionGrant),
		events.ResourceDeleted{Resource: "agent:deleted"},
		events.ResourceDeleted{Resource: "agent:again"},
		scene.Grant(on("agent:again"), events.ActionGrant),
	)
	dead := deadWeight(func(read func(projection.View)) { read(v) })
	require.Len(t, dead, 1)
	assert.Equal(t, fact.Grant, dead[0].Kind)
	assert.Equal(t, "agent:deleted", dead[0].Object)
}
