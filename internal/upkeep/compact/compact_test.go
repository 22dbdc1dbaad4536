package compact

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// viewAfter merges some events, one a second from the start of 1970.
func viewAfter(t *testing.T, history ...events.Data) projection.View {
	r, err := rules.Load("caipe")
	require.NoError(t, err)
	v := projection.View{Facts: fact.NewIndex(), Rules: r}
	for i, data := range history {
		event := events.Event{ID: strconv.Itoa(i), Source: "test", Data: data}
		statements, err := projection.Translate(r, event, fact.At(time.Unix(int64(i+1), 0)))
		require.NoError(t, err)
		for _, s := range statements {
			v.Facts.Merge(s.Fact)
		}
	}
	return v
}

func grantOf(key tuple.Key, action events.Action) events.Data {
	return events.GrantChanged{
		Subject:  key.User,
		Relation: key.Relation,
		Resource: key.Object,
		Action:   action,
	}
}

func TestOnlyAGrantThatADeletionEndedIsDeadWeight(t *testing.T) {
	on := func(object string) tuple.Key {
		return tuple.Key{User: "user:anne", Relation: "user", Object: object}
	}
	v := viewAfter(t,
		grantOf(on("agent:kept"), events.ActionGrant),
		grantOf(on("agent:revoked"), events.ActionRevoke),
		grantOf(on("agent:deleted"), events.ActionGrant),
		events.ResourceDeleted{Resource: "agent:deleted"},
		events.ResourceDeleted{Resource: "agent:again"},
		grantOf(on("agent:again"), events.ActionGrant),
	)
	dead := deadWeight(func(read func(projection.View)) { read(v) })
	require.Len(t, dead, 1)
	assert.Equal(t, fact.Grant, dead[0].Kind)
	assert.Equal(t, "agent:deleted", dead[0].Object)
}
