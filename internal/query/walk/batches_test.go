package walk

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

func TestBatchesFitTheServersSpeed(t *testing.T) {
	p := newPace()
	assert.Equal(t, leastBatch, p.size)
	settlesAt := func(perCheck time.Duration) int {
		for range 10 {
			p.answered(p.size, time.Duration(p.size)*perCheck)
		}
		return p.size
	}
	assert.Equal(t, fga.BatchSize, settlesAt(time.Microsecond))
	assert.Equal(t, 10, settlesAt(time.Millisecond))
	assert.Equal(t, leastBatch, settlesAt(time.Second))

	// A call that runs out of the client's time has no status.
	assert.True(t, p.failed(p.size, &fga.Error{Cause: fga.CauseTimeout}))
	assert.Equal(t, 1, p.size)
	assert.Equal(t, fga.BatchSize, settlesAt(time.Microsecond))

	assert.True(t, p.failed(p.size, &fga.Error{Cause: fga.CauseRefused}))
	assert.Equal(t, fga.BatchSize/2, settlesAt(time.Microsecond))
	assert.False(t, p.failed(p.size, &fga.Error{Cause: fga.CauseUnreachable}))
}
