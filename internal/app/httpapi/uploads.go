package httpapi

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	// smallBody is the most that a body may hold without drawing on the budget. A request's
	// headers may take as much. Larger bodies are read in chunks of this size.
	smallBody = 64 << 10
	// uploadBudget is shared by all larger bodies, from their arrival until they are parsed.
	uploadBudget = 64 << 20
	// slowAfter is how long, in all, an upload may wait for its sender. After that it is cut off
	// if another upload needs its room.
	slowAfter = time.Second
	// parseSlots is how many small bodies are parsed at once, and how many large ones.
	parseSlots = 16
)

var errTooSlow = errors.New("the body came slowly, and other publishers needed its room: " +
	"send it again, faster or in smaller batches; nothing was stored")

// uploads bounds the memory of request bodies, so that a slow sender delays only itself.
type uploads struct {
	budget                 int
	smallSlots, largeSlots chan struct{}

	mu   sync.Mutex
	used int
	// large has the bodies that draw on the budget, oldest first.
	large []*upload
	// freed is closed, and replaced, whenever room is given back.
	freed chan struct{}
}

// upload is one large body. The mutex of uploads guards it.
type upload struct {
	// interrupt fails a read that waits for the sender.
	interrupt func()
	// held is its share of the budget, in bytes.
	held int
	// waited is the time that its finished reads took.
	waited time.Duration
	// reading is when the current read began, or zero between reads.
	reading time.Time
	// complete is set once the whole body is in.
	complete bool
	// cut is set once its room has been taken for another upload.
	cut bool
}

func newUploads(budget int) *uploads {
	return &uploads{
		budget:     budget,
		smallSlots: make(chan struct{}, parseSlots),
		largeSlots: make(chan struct{}, parseSlots),
		freed:      make(chan struct{}),
	}
}

// read gives parse the body of a request, and returns any failure as a problem.
func (u *uploads) read(
	c call, limit int64, tooLarge func() error, parse func(io.Reader) error,
) error {
	if c.ContentLength > limit {
		return tooLarge()
	}
	control := http.NewResponseController(c.reply)
	// Every connection of this server supports deadlines, so setting one cannot fail.
	interrupt := func() { _ = control.SetReadDeadline(time.Now()) }
	err := u.receive(c.Context(), http.MaxBytesReader(c.reply, c.Body, limit), interrupt, parse)
	_, refused := errors.AsType[*problem](err)
	_, pastLimit := errors.AsType[*http.MaxBytesError](err)
	switch {
	case err == nil || refused || errors.Is(err, errTooSlow):
		return err
	case pastLimit:
		return tooLarge()
	}
	return badRequest("the body did not arrive whole within %s: send it again", readTimeout)
}

// receive reads a body to its end, and only then takes a slot and calls parse.
func (u *uploads) receive(
	ctx context.Context, body io.Reader, interrupt func(), parse func(io.Reader) error,
) error {
	first, err := io.ReadAll(io.LimitReader(body, smallBody+1))
	if err != nil {
		return err
	}
	chunks := net.Buffers{first}
	slots := u.smallSlots
	if len(first) > smallBody {
		one := u.join(interrupt)
		defer u.leave(one)
		rest, err := u.readRest(ctx, one, body)
		if err != nil {
			return err
		}
		chunks = append(chunks, rest...)
		slots = u.largeSlots
	}
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
		return parse(&chunks)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// readRest takes room a chunk at a time, so a length that is only announced costs nothing.
func (u *uploads) readRest(ctx context.Context, one *upload, body io.Reader) ([][]byte, error) {
	var chunks [][]byte
	for {
		if err := u.awaitRoom(ctx, one); err != nil {
			return nil, err
		}
		chunk, err := readChunk(body)
		chunks = append(chunks, chunk)
		complete := errors.Is(err, io.EOF)
		cut := u.endRead(one, complete)
		switch {
		case cut:
			return nil, errTooSlow
		case complete:
			return chunks, nil
		case err != nil:
			return nil, err
		}
	}
}

// readChunk avoids io.ReadFull, which gives the same error at the end of a body as for a body
// that was cut short.
func readChunk(body io.Reader) ([]byte, error) {
	chunk := make([]byte, smallBody)
	for size := 0; size < len(chunk); {
		n, err := body.Read(chunk[size:])
		size += n
		if err != nil {
			return chunk[:size], err
		}
	}
	return chunk, nil
}

func (u *uploads) awaitRoom(ctx context.Context, one *upload) error {
	for {
		freed, err := u.beginRead(one)
		if freed == nil {
			return err
		}
		select {
		case <-freed:
		case <-time.After(slowAfter / 4): // By then, a holder may have turned out to be slow.
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// beginRead takes room for one chunk, from slow senders if need be. If there is none to take,
// it returns a channel to wait on.
func (u *uploads) beginRead(one *upload) (<-chan struct{}, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for !one.cut && !u.hasRoomFor(one) {
		victim := u.largestSlow()
		if victim == nil {
			return u.freed, nil
		}
		victim.cut = true
		victim.interrupt()
		u.release(victim)
	}
	if one.cut {
		return nil, errTooSlow
	}
	u.used += smallBody
	one.held += smallBody
	one.reading = time.Now()
	return nil, nil
}

func (u *uploads) hasRoomFor(one *upload) bool {
	// The oldest may overdraw, or bodies that each hold a part could wait for each other for ever.
	return u.used+smallBody <= u.budget || one == u.large[0]
}

func (u *uploads) endRead(one *upload, complete bool) (cut bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	one.waited += time.Since(one.reading)
	one.reading = time.Time{}
	one.complete = complete
	return one.cut
}

func (u *uploads) largestSlow() (largest *upload) {
	for _, one := range u.large {
		if one.isSlow() && (largest == nil || one.held > largest.held) {
			largest = one
		}
	}
	return largest
}

func (one *upload) isSlow() bool {
	waited := one.waited
	if !one.reading.IsZero() {
		waited += time.Since(one.reading)
	}
	return waited > slowAfter && !one.complete
}

func (u *uploads) join(interrupt func()) *upload {
	u.mu.Lock()
	defer u.mu.Unlock()
	one := &upload{interrupt: interrupt}
	u.large = append(u.large, one)
	return one
}

func (u *uploads) leave(one *upload) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.release(one)
}

func (u *uploads) release(one *upload) {
	u.used -= one.held
	one.held = 0
	u.large = slices.DeleteFunc(u.large, func(other *upload) bool { return other == one })
	close(u.freed)
	u.freed = make(chan struct{})
}
