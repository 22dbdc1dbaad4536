package paths_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const modelText = `model
  schema 1.1
type user
type team
  relations
    define member: [user, team#member]
type doc
  relations
    define parent: [doc]
    define reader: [user, user:*, user with open, team#member] or reader from parent
    define staff: [user]
    define banned: [user, user with open, team#member, doc#viewer]
    define pardoned: [user]
    define viewer: reader but not (banned but not pardoned)
    define editor: reader and staff
    define either: staff or (reader but not staff)
condition open(x: int) {
  x > 0
}`

func key(text string) tuple.Key {
	words := strings.Fields(text)
	return tuple.Key{User: words[0], Relation: words[1], Object: words[2]}
}

// stored reads tuples. One that ends in " ?" has a condition.
func stored(texts ...string) paths.Memory {
	var all []tuple.Stored
	for _, text := range texts {
		t := tuple.Stored{Key: key(text)}
		if strings.HasSuffix(text, " ?") {
			t.Condition = `{"name":"open"}`
		}
		all = append(all, t)
	}
	return paths.InMemory(all)
}

func walkOf(t *testing.T, tuples ...string) paths.Walk {
	file, err := modelfile.Parse([]byte(modelText))
	require.NoError(t, err)
	lacksX := func(tuple.Stored) (paths.State, []string) { return paths.Undecided, []string{"x"} }
	return paths.Walk{Model: file.Model, Source: stored(tuples...), Judge: lacksX}
}

func ask(t *testing.T, w paths.Walk, question string) paths.Finding {
	f, err := w.Ask(key(question))
	require.NoError(t, err)
	return f
}

func text(path paths.Path) string {
	var steps []string
	for _, step := range path {
		steps = append(steps, step.String())
	}
	return strings.Join(steps, ", ")
}

func TestTheOnePathOfAYes(t *testing.T) {
	for question, c := range map[string]struct{ path, others string }{
		"user:a reader doc:2": {
			path:   "user:a member team:t, team:t#member reader doc:1, doc:1 parent doc:2",
			others: "doc:2 parent doc:1, team:t#member member team:u, team:u#member member team:t",
		},
		"user:a editor doc:1": {path: "user:* reader doc:1, user:a staff doc:1"},
		"user:a viewer doc:1": {
			path:   "user:a reader doc:1, user:a pardoned doc:1",
			others: "user:a banned doc:1",
		},
		"user:b viewer doc:1": {
			path:   "user:b reader doc:1",
			others: "user:b pardoned doc:1",
		},
		"user:* reader doc:1":        {path: "user:* reader doc:1", others: "user:a reader doc:1"},
		"team:t#member reader doc:1": {path: "team:t#member reader doc:1"},
	} {
		tuples := strings.Split(strings.Trim(c.path+", "+c.others, ", "), ", ")
		f := ask(t, walkOf(t, tuples...), question)
		found, more := f.Paths(10)
		assert.Equal(t, paths.Yes, f.Verdict, question)
		require.Len(t, found, 1, question)
		assert.Equal(t, c.path, text(found[0]))
		assert.False(t, more, question)
	}
}

// diamonds has 2^levels paths from user:a to doc:0.
func diamonds(levels int) []string {
	tuples := []string{fmt.Sprintf("user:a reader doc:%d", levels)}
	for i := range levels {
		for _, side := range []string{"left", "right"} {
			tuples = append(tuples,
				fmt.Sprintf("doc:%s%d parent doc:%d", side, i, i),
				fmt.Sprintf("doc:%d parent doc:%s%d", i+1, side, i))
		}
	}
	return tuples
}

func TestDiamondsAndCliquesCostNoMoreThanTheirSize(t *testing.T) {
	clique := []string{"user:a reader doc:1"}
	for i := range 40 * 40 {
		clique = append(clique, fmt.Sprintf("doc:%d parent doc:%d", i/40, i%40))
	}
	for _, tuples := range [][]string{diamonds(200), clique} {
		found, more := ask(t, walkOf(t, tuples...), "user:a reader doc:0").Paths(10)
		assert.Len(t, found, 10)
		assert.True(t, more)
	}
	found, more := ask(t, walkOf(t, diamonds(3)...), "user:a reader doc:0").Paths(8)
	assert.Len(t, found, 8)
	assert.False(t, more)
}

func TestAPathThatIsTooDeepIsLeftOutBesideAnother(t *testing.T) {
	w := walkOf(t, append(diamonds(13), "user:a reader doc:0")...)
	found, _ := ask(t, w, "user:a reader doc:0").Paths(10)
	assert.Len(t, found, 1)
}

func TestAnUndecidedConditionIsNeitherYesNorNo(t *testing.T) {
	for want, tuples := range map[paths.Verdict][]string{
		paths.Maybe: {"user:a reader doc:1", "user:a banned doc:1 ?"},
		paths.Yes:   {"user:a reader doc:1 ?", "user:* reader doc:1"},
		paths.No:    {"user:a reader doc:1 ?", "user:a banned doc:1"},
	} {
		f := ask(t, walkOf(t, tuples...), "user:a viewer doc:1")
		assert.Equal(t, want, f.Verdict)
		if want == paths.Maybe {
			assert.Equal(t, []string{"x"}, f.Missing())
			assert.Equal(t, []string{"open"}, f.Conditions())
		} else {
			assert.Empty(t, f.Conditions())
		}
	}
}

func TestARelationThatBlocksItselfIsUndecided(t *testing.T) {
	w := walkOf(t, "user:a reader doc:1", "doc:1#viewer banned doc:1")
	f := ask(t, w, "user:a viewer doc:1")
	assert.Equal(t, paths.Maybe, f.Verdict)
	circle, found := f.Circle()
	require.True(t, found)
	assert.Equal(t, "doc:1#viewer banned doc:1", text(circle.Path))
}

func TestABrokenPathSaysWhatIsWrong(t *testing.T) {
	w := walkOf(t, "team:t#member reader doc:1", "user:a banned doc:1", "user:a staff doc:2 ?")
	w.Past = stored("user:a member team:t", "team:t#member reader doc:1")
	only := func(question string) paths.Broken {
		broken, _ := ask(t, w, question).Broken(10)
		require.Len(t, broken, 1)
		return broken[0]
	}
	blocked := only("user:a viewer doc:1")
	assert.Equal(t, paths.Gone, blocked.Path[0].State)
	assert.Equal(t, paths.Holds, blocked.Path[1].State)
	assert.Equal(t, "(banned but not pardoned)", blocked.Blocks[0].Text)
	assert.Equal(t, "user:a banned doc:1", text(blocked.Blocks[0].Path))
	assert.Equal(t, "staff", only("user:a editor doc:1").Lacks[0].Text)
	assert.Equal(t, paths.Forbidden, only("user:a staff doc:2").Path[0].State)
}

func TestACutLeavesNoPath(t *testing.T) {
	w := walkOf(t, "user:* reader doc:1", "user:a staff doc:1")
	cut := func(question string) (removed []string) {
		ended, err := ask(t, w, question).Cut(func(keys []tuple.Key) ([]tuple.Key, error) {
			for _, key := range keys {
				removed = append(removed, key.String())
			}
			return nil, nil
		})
		require.NoError(t, err)
		assert.Equal(t, len(removed) > 0, ended)
		return removed
	}
	assert.Equal(t, []string{"user:a staff doc:1"}, cut("user:a editor doc:1"), "not everyone's")
	assert.Equal(t, []string{"user:a staff doc:1", "user:* reader doc:1"},
		cut("user:a either doc:1"), "the first removal lifts a block")
	assert.Empty(t, cut("doc:1#staff either doc:1"))
}

func TestAWalkOverAChangedStore(t *testing.T) {
	w := walkOf(t, "user:a reader doc:1", "team:t#member reader doc:2")
	w.Source = paths.Changed(w.Source, []tuple.Change{
		{Key: key("user:a reader doc:1")},
		{Key: key("user:a member team:t"), State: tuple.State{Present: true}},
	})
	assert.Equal(t, paths.No, ask(t, w, "user:a reader doc:1").Verdict)
	reached, err := w.Reach("user:a", []paths.Target{{Type: "doc", Relation: "reader"}})
	require.NoError(t, err)
	var objects []string
	for f := range reached {
		objects = append(objects, f.Question.Object+" "+f.Verdict.String())
	}
	assert.Equal(t, []string{"doc:2 yes"}, objects)
}
