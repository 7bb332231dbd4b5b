package main

import (
	"encoding/json"
	"errors"
	"log"
	"net/http"
	"net/http/pprof"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/offheap"
	"github.com/heapwright/heapwright/offheap/cache"
)

// limits are the bytes for the stored texts, and for the requests in progress.
type limits struct{ texts, requests uintptr }

type service struct {
	texts  *cache.Cache
	heap   *offheap.Heap
	arenas *bump.ArenaPool
}

func newService(l limits) (*service, error) {
	texts, err := cache.New(l.texts)
	if err != nil {
		return nil, err
	}
	heap, err := offheap.New(offheap.WithLimit(l.requests))
	if err != nil {
		return nil, errors.Join(err, texts.Close())
	}
	heap.SetProfileRate(2 << 20)
	arenas, err := bump.NewArenaPool(heap)
	if err != nil {
		return nil, errors.Join(err, texts.Close(), heap.Close())
	}
	return &service{texts, heap, arenas}, nil
}

func (s *service) close() error {
	return errors.Join(s.arenas.Close(), s.heap.Close(), s.texts.Close())
}

func (s *service) routes() http.Handler {
	mux, heap := http.NewServeMux(), s.heap
	mux.Handle("PUT /texts/{name}", s.withArena(s.putText))
	mux.Handle("GET /texts/{name}", s.withArena(s.getText))
	mux.Handle("GET /texts/{name}/words", s.withArena(s.getWords))
	mux.HandleFunc("GET /texts/{name}/reads", s.getReads)
	mux.HandleFunc("DELETE /texts", s.deleteTexts)
	mux.HandleFunc("GET /stats", s.stats)
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/offheap", func(w http.ResponseWriter, _ *http.Request) {
		if err := heap.WriteProfile(w); err != nil {
			log.Print(err)
		}
	})
	return mux
}

// withArena gives each request an arena. A handler frees nothing.
func (s *service) withArena(handle func(*bump.Arena, http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		arena := s.arenas.Get()
		defer s.arenas.Put(arena)
		switch err := handle(arena, w, r); {
		case err == nil:
		case errors.Is(err, errNoText):
			http.Error(w, err.Error(), http.StatusNotFound)
		case errors.Is(err, cache.ErrTooLarge):
			http.Error(w, err.Error(), http.StatusRequestEntityTooLarge)
		case errors.Is(err, alloc.ErrOutOfMemory):
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		default:
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
	}
}

// report is the answer to /stats.
type report struct {
	Texts    cache.Stats
	Requests offheap.Metrics
}

func (s *service) stats(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	json.NewEncoder(w).Encode(report{s.texts.Stats(), s.heap.Metrics()})
}
