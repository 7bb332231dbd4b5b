// Package janitor runs chores in the background, a period after they are
// requested. One timer serves the whole process. While no chore is waiting, it
// is stopped and there is no goroutine.
//
// The timer is made at start-up, so it belongs to no testing/synctest bubble.
// But a goroutine in a bubble would set it by the bubble's clock. Such a
// goroutine leaves that to a cleanup, which runs outside after a collection.
package janitor

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// Period is the time from one round of chores to the next.
const Period = 2 * time.Second

// Chore is work that can wait.
type Chore struct {
	// Do does the work, and reports whether to do it again next period. The
	// calls for all chores come one at a time.
	Do func() (again bool)

	queued atomic.Bool
}

var (
	mu        sync.Mutex
	queue     []*Chore
	timer     *time.Timer
	armed     atomic.Bool // the timer is set, or a round is running
	delegated bool        // a cleanup will call arm
)

func init() {
	timer = time.AfterFunc(time.Hour, round)
	timer.Stop()
}

// Request makes sure that Do will start later. It is cheap if that is so already.
func (c *Chore) Request() {
	if !c.queued.Load() || !armed.Load() {
		c.enqueue()
	}
}

func (c *Chore) enqueue() {
	mu.Lock()
	defer mu.Unlock()
	if !c.queued.Swap(true) {
		queue = append(queue, c)
	}
	arm()
}

// arm sets the timer if a chore is waiting. The caller holds mu.
func arm() {
	switch {
	case armed.Load() || len(queue) == 0:
	case !inBubble():
		armed.Store(true)
		timer.Reset(Period)
	case !delegated:
		delegated = true
		runtime.AddCleanup(new(*byte), func(struct{}) {
			mu.Lock()
			defer mu.Unlock()
			delegated = false
			arm()
		}, struct{}{})
	}
}

// inBubble relies on a bubble's clock having no monotonic reading.
func inBubble() bool {
	now := time.Now()
	return now == now.Round(0)
}

func round() {
	mu.Lock()
	chores := queue
	queue = nil
	mu.Unlock()
	for _, c := range chores {
		c.queued.Store(false)
		if c.Do() {
			c.Request()
		}
	}
	mu.Lock()
	defer mu.Unlock()
	armed.Store(false)
	arm()
}
