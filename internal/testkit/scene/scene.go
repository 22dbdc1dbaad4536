// Package scene sets up a ledger's view in memory, for the quick tests of what judges one.
package scene

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Model returns the sample model.
func Model(t *testing.T) *model.Model {
	file, err := modelfile.Read(modelfile.Sample)
	require.NoError(t, err)
	return file.Model
}

// After merges some events under the default rules, one a second from the start of 1970.
func After(t *testing.T, history ...events.Data) projection.View {
	return Under(t, "caipe", history...)
}

// Under is After with another preset.
func Under(t *testing.T, preset string, history ...events.Data) projection.View {
	r, err := rules.Load(preset)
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

// Grant is the event that grants or revokes one tuple.
func Grant(key tuple.Key, action events.Action) events.Data {
	return events.GrantChanged{
		Subject:  key.User,
		Relation: key.Relation,
		Resource: key.Object,
		Action:   action,
	}
}
