package httpapi

import (
	"bytes"
	"io"
	"os"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func parseNothing(io.Reader) error { return nil }

func TestFastBodiesPastTheBudgetWaitTheirTurnAndArriveWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const budget, size = 8 * smallBody, 5*smallBody + 7
		u := newUploads(budget)
		parsing := make(chan struct{})
		var senders sync.WaitGroup
		for i := range 50 {
			sent := bytes.Repeat([]byte{byte(i)}, size)
			parse := func(body io.Reader) error {
				<-parsing
				got, err := io.ReadAll(body)
				assert.True(t, bytes.Equal(sent, got))
				return err
			}
			senders.Go(func() {
				assert.NoError(t, u.receive(t.Context(), bytes.NewReader(sent), nil, parse))
			})
		}
		synctest.Wait()
		assert.LessOrEqual(t, u.used, budget+size)
		small := bytes.NewReader(make([]byte, smallBody))
		assert.NoError(t, u.receive(t.Context(), small, nil, parseNothing),
			"a small body passes them")
		close(parsing)
		senders.Wait()
		assert.Zero(t, u.used)
	})
}

func TestAStalledBodyGivesItsRoomToAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUploads(4 * smallBody)
		large := make([]byte, 4*smallBody+2)
		silent, sender := io.Pipe()
		stalled := make(chan error)
		go func() {
			interrupt := func() { sender.CloseWithError(os.ErrDeadlineExceeded) }
			body := io.MultiReader(bytes.NewReader(large), silent)
			stalled <- u.receive(t.Context(), body, interrupt, parseNothing)
		}()
		synctest.Wait()
		require.NoError(t, u.receive(t.Context(), bytes.NewReader(large), nil, parseNothing))
		assert.ErrorIs(t, <-stalled, errTooSlow)
		assert.Zero(t, u.used)
	})
}

func TestABodyThatIsCutShortIsNotParsed(t *testing.T) {
	for _, size := range []int{10, 2 * smallBody} {
		start := bytes.NewReader(make([]byte, size))
		body := io.MultiReader(start, iotest.ErrReader(io.ErrUnexpectedEOF))
		err := newUploads(uploadBudget).receive(t.Context(), body, nil, parseNothing)
		assert.ErrorIs(t, err, io.ErrUnexpectedEOF)
	}
}
