package pages

import "time"

const (
	// A heap purges nothing while its used and dirty pages fit in the floor.
	// Above that it keeps one dirty page for each spareShare used ones.
	baseFloor  Count = 64 << 20 / Size
	maxFloor   Count = 256 << 20 / Size
	spareShare       = 16
	minSpare   Count = 4 << 20 / Size

	// memory is how long a purge, or a lesson drawn from one, is remembered.
	memory = time.Second
)

// retention decides how many dirty pages are worth keeping.
//
// A fixed amount serves a program badly if it frees and allocates more than
// that in a loop: each turn pays for a system call and for page faults. So when
// pages are needed again just after a purge, the allowance rises to cover the
// loop, and it falls back once the loop has ended.
type retention struct {
	adaptive bool
	fixed    Count // the allowance, unless adaptive

	recent Count // pages purged lately and not yet taken again
	floor  Count // baseFloor <= floor <= maxFloor
	block  Count // room for one large block that keeps coming back
	useful bool  // whether the raised allowance has paid off lately

	timer *time.Timer
	armed bool
}

// init prepares r. The function onTimer must call age, under the heap's lock.
func (r *retention) init(c Config, onTimer func()) {
	r.adaptive, r.fixed = c.Adaptive, Count(min(c.Retain, MaxBytes)/Size)
	r.timer = time.AfterFunc(time.Hour, onTimer)
	r.forget()
}

func spare(floor, used Count) Count {
	return max(floor-min(floor, used), used/spareShare, minSpare)
}

// allowance returns the most dirty pages to keep, and how many to purge down
// to once there are more. The gap between the two spreads the cost of purging.
func (r *retention) allowance(used Count) (most, target Count) {
	most, block := r.fixed, Count(0)
	if r.adaptive {
		most, block = spare(r.floor, used), r.block
	}
	return most + block, most - most/8 + block
}

// purged notes that n pages were purged for being over the allowance.
func (r *retention) purged(n Count) {
	if r.adaptive {
		r.recent = min(r.recent+n, MaxBytes/Size)
		r.arm()
	}
}

// refault notes that n clean pages are being taken into use.
func (r *retention) refault(n Count) {
	if regretted := min(n, r.recent); regretted > 0 {
		r.recent -= regretted
		r.floor = min(r.floor+regretted, maxFloor)
		r.block = min(r.block+regretted, max(r.block, n))
		r.useful = true
	}
}

// reuse notes that n dirty pages are being taken into use.
func (r *retention) reuse(used, dirty, n Count) {
	// The extra pages have paid off when the last of them is taken.
	if r.armed && dirty > spare(baseFloor, used) && dirty-n <= spare(baseFloor, used+n) {
		r.useful = true
	}
}

// age ends one period of memory.
func (r *retention) age() {
	if !r.useful {
		r.forget()
		return
	}
	r.recent, r.useful, r.armed = 0, false, false
	r.arm()
}

func (r *retention) arm() {
	if !r.armed {
		r.armed = true
		r.timer.Reset(memory)
	}
}

func (r *retention) forget() {
	r.recent, r.floor, r.block, r.useful, r.armed = 0, baseFloor, 0, false, false
	r.timer.Stop()
}
