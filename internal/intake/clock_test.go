package intake_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

func TestTheShortCutFindsTheSameClocks(t *testing.T) {
	for stated, want := range map[string]bool{
		`"time": "2026-01-01T00:00:00Z",`:      false,
		`"time": "2026-01-01 00:00:00z",`:      false,
		`"time": "2026-01-01 00:00+00",`:       false,
		`"time": "2026-03-01 00:00-01",`:       true,
		`"time": "soon",`:                      false,
		`"time": "2026-03-01T00:00:00-01:00",`: true,
		`"time": "0001-01-01T00:00:00Z",`:      true,
		`"Time": "2026-01-01T00:00:00Z",`:      true,
		`"time": null,`:                        true,
		``:                                     true,
	} {
		body := `{"id": "1", "source": "s", "type": "datasource-deleted", ` + stated +
			` "data": {"datasource_id": "d"}}`
		m := broker.Message{
			Subject: "tuplesync.events.datasource-deleted",
			Arrived: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC),
			Body:    []byte(body),
		}
		_, needed := intake.Parse(events.DefaultNamespace, m).Clock()
		assert.Equal(t, want, needed, stated)
		assert.Equal(t, want, intake.ParseUntimed(events.DefaultNamespace, m) != nil, stated)
	}
}
