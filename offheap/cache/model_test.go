package cache

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// model is what a cache may hold. An entry may be missing only if the cache has
// counted an eviction for it.
type model struct {
	t       *testing.T
	cache   *Cache
	limit   uintptr
	entries map[string]modelEntry
	lost    uint64
	script  []byte
	depth   int // of callbacks
}

type modelEntry struct {
	value   []byte
	expires time.Time // zero for never
}

func (m *model) next() int {
	if len(m.script) == 0 {
		return 0
	}
	b := m.script[0]
	m.script = m.script[1:]
	return int(b)
}

func (m *model) key() []byte {
	switch i := m.next() | m.next()%4<<8; {
	case i == 0:
		return nil
	case i < 4:
		return valueOf(i, 5000*i*i)
	default:
		return valueOf(i, 3+i%30)
	}
}

func (m *model) value() []byte {
	scale := [...]int{0, 1, 1, 1, 4, 4, 16, 64}[m.next()%8]
	if m.next() == 255 {
		scale = int(m.limit) / 400
	}
	return valueOf(m.next(), scale*m.next())
}

// expect checks the result of looking for a key.
func (m *model) expect(key, got []byte, found bool) {
	e, ok := m.entries[string(key)]
	ok = ok && (e.expires.IsZero() || time.Now().Before(e.expires))
	if found && (!ok || !bytes.Equal(got, e.value)) {
		m.t.Fatalf("a key of %d bytes has a wrong value of %d bytes; it should have one: %v", len(key), len(got), ok)
	}
	if !found {
		delete(m.entries, string(key))
	}
	if ok && !found {
		if m.lost++; m.lost > m.cache.Stats().Evictions {
			m.t.Fatal("an entry is gone that was not evicted")
		}
	}
}

func (m *model) set(ttl time.Duration) {
	key, e := m.key(), modelEntry{value: m.value()}
	var err error
	if ttl == 0 {
		err = m.cache.Set(key, e.value)
	} else {
		e.expires = time.Now().Add(ttl)
		err = m.cache.SetWithTTL(key, e.value, ttl)
	}
	switch {
	case uintptr(len(key)+len(e.value)) > m.limit/2:
		require.ErrorIs(m.t, err, ErrTooLarge)
	case err == nil:
		m.entries[string(key)] = e
		if m.next()%4 == 0 {
			got, ok := m.cache.Get(nil, key)
			require.True(m.t, ok, "a value that was just set is missing")
			m.expect(key, got, ok)
		}
	case m.depth == 0 || errors.Is(err, ErrTooLarge):
		m.t.Fatal(err)
	}
}

func (m *model) view() {
	key := m.key()
	found := m.cache.View(key, func(value []byte) {
		m.expect(key, value, true)
		want := m.entries[string(key)].value
		m.depth++
		for n := m.next() % 16; n > 0 && m.depth < 3; n-- {
			m.step()
		}
		m.depth--
		require.True(m.t, bytes.Equal(want, value), "a value changed under its callback")
	})
	if !found {
		m.expect(key, nil, false)
	}
}

func (m *model) iterate() {
	seen := map[string]bool{}
	for key, value := range m.cache.All() {
		require.False(m.t, seen[string(key)])
		seen[string(key)] = true
		m.expect(key, value, true)
	}
	for key := range m.entries {
		if !seen[key] {
			m.expect([]byte(key), nil, false)
		}
	}
}

func (m *model) step() {
	switch op := m.next(); {
	case op < 100:
		m.set(0)
	case op < 130:
		m.set(time.Duration(1+m.next()) * time.Second)
	case op < 210:
		key := m.key()
		got, ok := m.cache.Get(nil, key)
		m.expect(key, got, ok)
	case op < 230:
		key := m.key()
		m.expect(key, m.entries[string(key)].value, m.cache.Delete(key))
		delete(m.entries, string(key))
	case op < 245:
		m.view()
	case op < 255:
		time.Sleep(time.Duration(m.next()%16) * time.Second)
	default:
		m.rareStep()
	}
}

func (m *model) rareStep() {
	switch op := m.next() % 16; {
	case op == 0:
		require.NoError(m.t, m.cache.Clear())
		clear(m.entries)
	case op < 4:
		m.iterate()
	case op < 6:
		var file bytes.Buffer
		require.NoError(m.t, m.cache.Save(&file))
		if err := m.cache.Load(&file); m.depth == 0 {
			require.NoError(m.t, err)
		}
	case m.depth > 0:
	case op < 10:
		limit := min(leastLimit()<<(m.next()%6), 2*mib) + uintptr(m.next())
		if m.cache.SetLimit(limit) == nil {
			m.limit = limit
		}
	default:
		require.NoError(m.t, m.cache.validate())
	}
}

func runModel(t *testing.T, script []byte) {
	synctest.Test(t, func(t *testing.T) {
		m := &model{t: t, script: script, entries: map[string]modelEntry{}}
		m.limit = min(leastLimit()<<(m.next()%6), 2*mib)
		m.cache = newCache(t, m.limit)
		for len(m.script) > 0 {
			m.step()
		}
		m.iterate()
		require.NoError(t, m.cache.SetLimit(max(m.limit, 8*mib))) // borrowers may have held it over a lower one
	})
}

func randomScript(seed byte, length int) []byte {
	script := make([]byte, length)
	rand.NewChaCha8([32]byte{seed}).Read(script)
	return script
}

func TestCacheAgreesWithAModel(t *testing.T) {
	var seed byte
	onEachHost(t, func(t *testing.T) {
		for range 2 {
			seed++
			runModel(t, randomScript(seed, 25_000))
		}
	})
}

func FuzzModel(f *testing.F) {
	for seed := range byte(3) {
		f.Add(randomScript(100+seed, 2000))
	}
	f.Fuzz(runModel)
}
