package fact

import "strings"

const (
	slabChunk = 1 << 12
	textChunk = 64 << 10
)

// ref is a place in a slab. Zero is none.
type ref uint32

// slab is a list that grows a chunk at a time, so that it never needs twice its size.
type slab[T any] struct {
	chunks [][]T
	last   ref
}

// add may move the last chunk, so a pointer that at returned earlier must not be used afterwards.
func (s *slab[T]) add(value T) ref {
	if s.last%slabChunk == 0 {
		// The first chunk starts empty, so that a small slab stays small.
		s.chunks = append(s.chunks, make([]T, 0, min(s.last, slabChunk)))
	}
	s.chunks[s.last/slabChunk] = append(s.chunks[s.last/slabChunk], value)
	s.last++
	return s.last
}

func (s *slab[T]) at(r ref) *T { return &s.chunks[(r-1)/slabChunk][(r-1)%slabChunk] }

// text is the place of a string in a texts.
type text struct{ chunk, start, end uint32 }

// texts packs many strings into few allocations.
type texts struct{ chunks []*strings.Builder }

func (t *texts) add(s string) text {
	if len(t.chunks) == 0 || t.chunks[len(t.chunks)-1].Len()+len(s) > textChunk {
		next := new(strings.Builder)
		if len(t.chunks) > 0 {
			// As in a slab, only the first chunk starts empty.
			next.Grow(textChunk)
		}
		t.chunks = append(t.chunks, next)
	}
	last := len(t.chunks) - 1
	open := t.chunks[last]
	start := open.Len()
	open.WriteString(s)
	//nolint:gosec // A fact fits in a NATS message.
	return text{chunk: uint32(last), start: uint32(start), end: uint32(start + len(s))}
}

func (t *texts) at(place text) string {
	return t.chunks[place.chunk].String()[place.start:place.end]
}
