package broker

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestAPermissionIsReadAsTheServerReadsIt(t *testing.T) {
	limited := publishPermission{Allow: []string{"a.>", "b.*", "c"}, Deny: []string{"a.*.no"}}
	for subject, want := range map[string]bool{
		"a": false, "a.x": true, "a.x.y": true, "a.x.no": false, "a.x.no.more": true,
		"b": false, "b.x": true, "b.x.y": false,
		"c": true, "c.x": false, "cc": false,
	} {
		assert.Equal(t, want, limited.allows(subject), subject)
	}
	allButOne := publishPermission{Deny: []string{"a"}}
	assert.True(t, allButOne.allows("b"))
	assert.False(t, allButOne.allows("a"))
}

func TestASlowAnswerIsNotAClockThatIsOff(t *testing.T) {
	asked := time.Now()
	ahead := func(shown time.Duration) time.Duration {
		return Reading{Asked: asked, Shown: asked.Add(shown), Answered: asked.Add(10)}.Ahead()
	}
	assert.EqualValues(t, 0, ahead(7))
	assert.EqualValues(t, 5, ahead(15))
	assert.EqualValues(t, -5, ahead(-5))
}
