package outbox

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
)

func TestARowMayBeInAnyFormOfAnEvent(t *testing.T) {
	event, err := eventOf(t, bson.M{
		"_id":             1,
		"time":            "2026-03-01 11:00:00+01",
		"datacontenttype": "application/json",
		"data":            nil,
		"data_base64":     "eyJkYXRhc291cmNlX2lkIjogInkifQ==",
	})
	require.NoError(t, err)
	assert.Equal(t, time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC), event.Time)
	assert.Equal(t, events.DatasourceDeleted{DatasourceID: "y"}, event.Data)

	twice := bson.D{{Key: "datasource_id", Value: "x"}, {Key: "datasource_id", Value: "y"}}
	_, err = eventOf(t, bson.M{"_id": 1, "data": twice})
	assert.ErrorContains(t, err, `data holds the key "datasource_id" twice`)
}

func TestARowsNumberKeepsItsValueOrSetsTheRowAside(t *testing.T) {
	contextOf := func(number any) (map[string]any, error) {
		event, err := eventOf(t, bson.M{"_id": 1, "type": "grant-changed", "data": bson.M{
			"subject": "user:a", "relation": "r", "resource": "doc:d", "action": "grant",
			"condition": bson.M{"name": "c", "context": bson.M{"n": number}},
		}})
		if err != nil {
			return nil, err
		}
		return event.Data.(events.GrantChanged).Condition.Context, nil
	}
	decimal := func(text string) bson.Decimal128 {
		number, err := bson.ParseDecimal128(text)
		require.NoError(t, err)
		return number
	}
	for number, want := range map[any]float64{
		int64(1 << 53): 1 << 53, 0.1: 0.1, decimal("19.90"): 19.9, decimal("1E+30"): 1e30,
	} {
		context, err := contextOf(number)
		require.NoError(t, err)
		assert.Equal(t, map[string]any{"n": want}, context)
	}
	for number, want := range map[any]string{
		int64(1<<53 + 1):                  "would change",
		decimal("0.12345678901234567890"): "would change",
		decimal("1E+999"):                 "out of range",
		decimal("NaN"):                    "cannot be written as JSON",
		math.Inf(1):                       "cannot be written as JSON",
	} {
		_, err := contextOf(number)
		assert.ErrorContains(t, err, want, number)
	}
}
