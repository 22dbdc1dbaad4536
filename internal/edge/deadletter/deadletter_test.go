package deadletter

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestANameIsAnIDBeforeItIsANumber(t *testing.T) {
	stored := []Letter{
		{Number: 1, ID: "a"}, {Number: 2}, {Number: 3, ID: "2"}, {Number: 4, ID: "a"},
	}
	find := func(names ...string) ([]uint64, error) {
		s := newSearch(names)
		for _, letter := range stored {
			require.NoError(t, s.visit(letter))
		}
		letters, err := s.result()
		var numbers []uint64
		for _, letter := range letters {
			numbers = append(numbers, letter.Number)
		}
		return numbers, err
	}
	for _, c := range []struct {
		names []string
		want  []uint64
	}{
		{[]string{"a"}, []uint64{1, 4}},
		{[]string{"2"}, []uint64{3}},
		{[]string{"#2"}, []uint64{2}},
		{[]string{"4", "a", "#1"}, []uint64{4, 1}},
	} {
		numbers, err := find(c.names...)
		require.NoError(t, err)
		assert.Equal(t, c.want, numbers, c.names)
	}

	numbers, err := find("a", "9")
	require.ErrorContains(t, err, `"9"`)
	assert.Empty(t, numbers)
}
