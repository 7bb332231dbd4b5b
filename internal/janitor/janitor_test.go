package janitor

import (
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestAChoreFromABubbleRunsOutsideUntilItIsDone(t *testing.T) {
	var runs atomic.Int32
	c := Chore{Do: func() bool {
		assert.False(t, inBubble())
		return runs.Add(1) < 2
	}}
	synctest.Test(t, func(t *testing.T) {
		assert.True(t, inBubble())
		c.Request()
		c.Request()
	})
	assert.Eventually(t, func() bool {
		runtime.GC()
		return runs.Load() == 2 && !armed.Load()
	}, time.Minute, 100*time.Millisecond, "and then the timer stays stopped")
}
