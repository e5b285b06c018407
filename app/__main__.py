from glucopulse.app.main import main

main()
