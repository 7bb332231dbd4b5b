package main

func Example() {
	main()
	// Output: 998001 8192
}
