package cache_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/heapwright/heapwright/offheap/cache"
)

func Example() {
	c, err := cache.New(256 << 20) // keys, values and index: at most 256 MiB
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	if err := c.Set([]byte("user:42"), []byte("Ada")); err != nil {
		log.Fatal(err)
	}
	name, ok := c.Get(nil, []byte("user:42"))
	fmt.Println(string(name), ok)
	// Output: Ada true
}

func Example_readThrough() {
	dir, err := os.MkdirTemp("", "cache")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	for range 2 {
		if err := greet(context.Background(), filepath.Join(dir, "users.snapshot")); err != nil {
			log.Fatal(err)
		}
	}
	// Output:
	// asking the database
	// hello, Ada
	// hello, Ada
}

// greet is one run of a program.
func greet(ctx context.Context, path string) error {
	c, err := cache.New(256<<20, cache.WithTTL(time.Hour)) // at most 256 MiB in all
	if err != nil {
		return err
	}
	defer c.Close()
	if err := c.LoadFile(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Print(err) // the cache works without its snapshot
	}

	name, err := c.GetOrLoad(ctx, nil, []byte("user:42"), func(ctx context.Context) (cache.Item, error) {
		name, err := queryName(ctx, 42) // runs once, however many callers wait
		return cache.Item{Value: name}, err
	})
	if err != nil {
		return err
	}
	fmt.Printf("hello, %s\n", name)
	return c.SaveFile(path)
}

func queryName(_ context.Context, id int) ([]byte, error) {
	fmt.Println("asking the database")
	return []byte(map[int]string{42: "Ada"}[id]), nil
}

func ExampleCache_Update() {
	c, err := cache.New(16 << 20)
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	// Count a client's requests in the minute that starts with its first.
	key := []byte("requests:ada")
	for range 3 {
		err := c.Update(key, func(old cache.Item, found bool) (cache.Item, bool) {
			if !found {
				return cache.Item{Value: []byte("1"), TTL: time.Minute}, true
			}
			n, _ := strconv.Atoi(string(old.Value))
			return cache.Item{Value: []byte(strconv.Itoa(n + 1)), TTL: old.TTL}, true
		})
		if err != nil {
			log.Fatal(err)
		}
	}
	item, _ := c.Peek(nil, key)
	fmt.Println(string(item.Value), item.TTL <= time.Minute)
	// Output: 3 true
}

func ExampleCache_View() {
	c, err := cache.New(16 << 20)
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	if err := c.SetWithTTL([]byte("/index.html"), []byte("<h1>Hello</h1>"), time.Minute); err != nil {
		log.Fatal(err)
	}
	c.View([]byte("/index.html"), func(page []byte) {
		fmt.Printf("%s\n", page) // page is valid until this function returns
	})
	// Output: <h1>Hello</h1>
}

func ExampleCache_Save() {
	before, err := cache.New(16 << 20)
	if err != nil {
		log.Fatal(err)
	}
	defer before.Close()
	if err := before.Set([]byte("colour"), []byte("green")); err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer
	if err := before.Save(&file); err != nil {
		log.Fatal(err)
	}

	after, err := cache.New(4 << 20)
	if err != nil {
		log.Fatal(err)
	}
	defer after.Close()
	if err := after.Load(&file); err != nil {
		log.Fatal(err)
	}
	for key, value := range after.All() {
		fmt.Printf("%s=%s\n", key, value)
	}
	// Output: colour=green
}
